//! One test program, so that it is linked once.

mod comparisons;
mod costs;
mod fast_paths;
mod fixtures;
mod indexes;
mod inputs;
mod joins;
mod language;
mod laws;
mod layout;
mod library;
mod limits;
mod loading;
mod manual;
mod messages;
mod needed;
mod order;
mod paths;
mod route_totals;
mod routes;
mod seam;
mod selection;
mod shrinking;
mod snapshot_file;
mod translation;
mod updates;
