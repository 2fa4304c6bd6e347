//! Lets a long command end in good order on Ctrl-C.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::{Failure, Outcome};

/// From now on a signal to stop only makes the function that is returned say so.
pub(super) fn flag() -> Outcome<impl Fn() -> bool> {
    let is_set = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, Arc::clone(&is_set)).map_err(Failure::could_not)?;
    }
    Ok(move || is_set.load(Ordering::Relaxed))
}
