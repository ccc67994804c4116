//! An apply as a person sees it: the plan, a question before a drop, and a progress bar.

use std::io::{IsTerminal, stderr, stdin};
use std::time::Duration;

use async_trait::async_trait;
use indicatif::{ProgressBar, ProgressStyle};

use super::output;
use crate::plan::Plan;
use crate::reconcile::{Applied, Observer};
use crate::render::plan::changes;
use crate::render::style::count;

pub(super) struct Terminal {
    prints_plan: bool,
    may_ask: bool,
    shown: bool,
    asked: bool,
    bar: Option<ProgressBar>,
}

impl Terminal {
    pub(super) fn new(prints_plan: bool, yes: bool) -> Self {
        Self { prints_plan, may_ask: !yes && stderr().is_terminal(), shown: false, asked: false, bar: None }
    }

    /// Whether the plan was printed.
    pub(super) fn finish(self) -> bool {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
        self.shown
    }
}

#[async_trait]
impl Observer for Terminal {
    async fn approves(&mut self, plan: &Plan) -> bool {
        self.shown = self.prints_plan && output::print(&changes(plan)).is_ok();
        if let Some(mut keyboard) = (self.may_ask && plan.drops() > 0).then(keyboard).flatten() {
            if !self.shown || !std::io::stdout().is_terminal() {
                output::say(&changes(plan));
            }
            output::say(&format!("Drop {}? [y/N] ", count(plan.drops(), "user")));
            let mut answer = String::new();
            self.asked = true;
            if keyboard.read_line(&mut answer).is_err() || !matches!(answer.trim().to_lowercase().as_str(), "y" | "yes")
            {
                return false;
            }
        }
        // It draws only on a terminal, and leaves nothing behind.
        let bar = ProgressBar::new(plan.nodes.iter().map(|node| node.changes.len() as u64).sum());
        let style = ProgressStyle::with_template("{spinner} applying {wide_bar} {pos}/{len} {elapsed}");
        bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        if !bar.is_hidden() {
            // The thread that ticks may not get to run before a short apply ends.
            bar.tick();
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        self.bar = Some(bar);
        true
    }

    fn has_asked(&self) -> bool {
        self.asked
    }

    fn applied(&mut self, _applied: &Applied) {
        if let Some(bar) = &self.bar {
            bar.inc(1);
        }
    }
}

/// With `sops -d | manticore-auth apply -f -` a person is still there, though not on standard input.
fn keyboard() -> Option<Box<dyn std::io::BufRead>> {
    if stdin().is_terminal() {
        return Some(Box::new(stdin().lock()));
    }
    std::fs::File::open("/dev/tty").ok().map(|terminal| Box::new(std::io::BufReader::new(terminal)) as _)
}
