//! Tables, plots and the HTML page.

pub(crate) mod html;
pub(crate) mod plot;
pub(crate) mod table;
