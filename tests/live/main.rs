//! The real daemon beside real processes.

mod adaptive;
mod inspection;
mod leak;
mod periodic;
mod report;
mod stages;
mod store;
mod transactions;
