//! Progress bars. They draw only on a terminal, and clear themselves when they are dropped.

use std::path::Path;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use super::escape::escape_controls;

/// Work that is over sooner shows no bar.
const DELAY: Duration = Duration::from_millis(300);

/// A callback that shows the bytes of a file that have been read.
pub fn of_reading(file: &Path) -> impl FnMut(u64) + use<> {
    let length = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
    let template = if length.is_some() {
        "loading {msg} {wide_bar} {bytes}/{total_bytes}"
    } else {
        "loading {msg} {bytes}"
    };
    bar(file, length, template)
}

/// A callback that shows the share of a file that has been written.
pub fn of_writing(file: &Path) -> impl FnMut(f64) + use<> {
    const STEPS: u64 = 1000;
    let mut show = bar(file, Some(STEPS), "writing {msg} {wide_bar} {percent}%");
    move |share| show((share * STEPS as f64) as u64)
}

fn bar(file: &Path, length: Option<u64>, template: &str) -> impl FnMut(u64) + use<> {
    let bar = ProgressBar::with_draw_target(length, ProgressDrawTarget::hidden())
        .with_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(escape_controls(&file.file_name().unwrap_or(file.as_os_str()).to_string_lossy()))
        .with_finish(ProgressFinish::AndClear);
    let mut hidden_since = Some(Instant::now());
    move |position| {
        if hidden_since.take_if(|start| start.elapsed() > DELAY).is_some() {
            bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        bar.set_position(position);
    }
}
