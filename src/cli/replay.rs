//! `replay`: what a policy would have done on a recorded history.

use std::io::{self, BufRead};
use std::path::PathBuf;

use jiff::Timestamp;
use serde_json::json;

use super::{Failure, Outcome, output};
use crate::config::PolicyFile;
use crate::engine::{Decision, Ending, Load, Now, Reading, Sample};
use crate::units::Seconds;

#[derive(clap::Args)]
pub(super) struct Args {
    policy: PathBuf,
    trace: PathBuf,
    #[arg(long)]
    step: bool,
}

pub(super) fn run(args: Args) -> Outcome {
    if !args.step {
        return Err(Failure::could_not("not supported"));
    }
    let file = PolicyFile::read(&args.policy)?;
    let answer = file.solve(None, &|_| {})?;
    let mut guards = file.guards.clone();
    guards.observe = false;
    let mut engine = file.engine(answer.as_ref(), guards);
    let mut lines = io::stdin().lock().lines().map_while(Result::ok);
    let header = lines.next().unwrap_or_default();
    let column = |name: &str| header.split(',').position(|cell| cell == name);
    let (time, load, event) = (column("time"), column("load"), column("event"));
    for line in lines {
        let cells: Vec<&str> = line.split(',').collect();
        let cell = |at: Option<usize>| cells.get(at?).copied();
        let number = |at| cell(at)?.parse::<f64>().ok();
        let time = number(time).ok_or_else(|| Failure::bad_input("a row has no time"))?;
        let now = Now { steady: Seconds::ZERO, wall: Timestamp::UNIX_EPOCH }.after(Seconds(time));
        if engine.age(now).is_none() || cell(event) == Some("start") {
            engine.start(now, Seconds::ZERO);
        }
        let read = |spec: &crate::spec::IndicatorSpec| {
            Some(Reading::new(number(column(&spec.indicator.name))?, spec.limit))
        };
        let readings: Vec<_> = file.indicators.iter().map(read).collect();
        let load = Load { rate: number(load), ..Load::default() };
        let decision = engine.sample(now, Sample::new(&readings).with_load(load));
        let mut reply = json!({"decision": "wait"});
        if cell(event) == Some("crash") {
            engine.end(now, Ending::Crash);
            engine.start(now, Seconds::ZERO);
        } else if let Decision::Restart { reason, .. } = decision {
            reply = json!({"decision": "restart", "reason": reason});
            engine.restart(now, Seconds::ZERO);
        }
        output::print(format_args!("{reply}\n"))?;
    }
    Ok(())
}
