//! Plots in the terminal.
