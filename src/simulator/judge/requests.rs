//! What the manifests, the command and the clock ask of each secret, as a run begins.

use super::ledger::{Kind, Known, Ledger};
use super::situation::Situation;
use crate::simulator::declaration::{Annotation, State};

impl Situation {
    pub(super) fn note_annotations(&self, ledger: &mut Ledger) {
        for annotation in (0..3).filter(|_| self.good.is_declared()) {
            let value = self.newest.annotations[annotation];
            let is_new = value.is_some() && value != ledger.annotations[annotation];
            ledger.annotations[annotation] = value;
            let is_in_force = value.or(self.good.annotations[annotation]).is_some();
            let pending = &mut ledger.pending_annotations[annotation];
            *pending = is_in_force && (*pending || is_new || value != self.good.annotations[annotation]);
            for (index, secret) in ledger.secrets.iter_mut().enumerate() {
                let is_urgent = annotation == Annotation::Now as usize;
                let is_meant = self.is_declared(secret.account) && (is_urgent || annotation == secret.kind as usize);
                let is_annotated = (is_new || secret.marks.is_annotated[annotation]) && value.is_some() && is_meant;
                secret.marks.is_annotated[annotation] = is_annotated && self.can_know_of(index, secret);
                secret.marks.may_be_rotated |= is_new && is_meant;
                secret.marks.may_end_at_once |= is_new && is_meant && is_urgent;
            }
        }
    }

    pub(super) fn note_requests(&self, ledger: &mut Ledger) {
        for index in 0..ledger.secrets.len() {
            let is_published = self.is_published(index, ledger);
            let secret = &mut ledger.secrets[index];
            let (is_declared, is_rotated) = (self.is_declared(secret.account), self.rotates(secret));
            let is_kept = self.least(secret.account) != 0;
            let is_unwanted = match secret.kind {
                Kind::Password => {
                    let is_discarded = !is_kept && !secret.is_held() && self.discards_password(secret);
                    is_discarded || self.newest.state == State::Absent || self.good.state == State::Absent
                }
                Kind::Token => !self.has_token() || !is_kept,
            };
            let marks = &mut secret.marks;
            // A rotation that waits for an overlap replaces both secrets.
            let may_wait = is_declared && self.was_in_overlap && self.command.rotation().is_some();
            marks.may_be_rotated |= is_rotated || may_wait;
            marks.may_end_at_once |=
                is_declared && (self.is_urgent() || is_unwanted || (!is_kept && marks.overlap.is_some()));
            if let Some(overlap) = &mut marks.overlap {
                overlap.lasts_until = overlap.lasts_until.filter(|end| is_kept && self.now < *end);
                marks.is_ended |= !is_published && overlap.ends_by.is_some_and(|end| end <= self.now);
            }
            // A manifest may ask for any password, an earlier one too.
            if is_declared && self.good.given_password == Some(&secret.text) && secret.account == self.good.username {
                (marks.is_ended, marks.overlap) = (false, None);
            }
        }
    }

    pub(super) fn is_due(&self, index: usize, secret: &Known) -> bool {
        if !self.is_declared(secret.account) || !self.can_know_of(index, secret) {
            return false;
        } else if self.command.rotation().is_some() {
            return self.is_urgent() && self.rotates(secret);
        }
        let is_leaked = secret.marks.is_annotated[Annotation::Now as usize] && self.good.state != State::Absent;
        match secret.kind {
            Kind::Password => is_leaked && self.good.given_password.or(self.newest.given_password).is_none(),
            Kind::Token => is_leaked || (self.newest.token.is_none() && secret.is_held()),
        }
    }
}
