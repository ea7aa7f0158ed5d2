//! The figures of a run as a web page and as a table.

mod charts;
mod csv;
mod page;
mod svg;
