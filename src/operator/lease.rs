//! Leader election on a Lease.
//!
//! Manticore loses concurrent updates, so a leader must stop by its own clock when it cannot renew, and a takeover must be
//! a compare-and-swap. Only monotonic time decides: the replicas' wall clocks need not agree.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::{Api, ObjectMeta, PostParams};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

use super::Settings;
use super::cluster::{ApiError, within};
use crate::service::Service;

/// The right to write. It runs out by itself, also in a process that was frozen.
#[derive(Clone)]
pub struct Mandate {
    until: Arc<Mutex<Instant>>,
    shutdown: CancellationToken,
}

impl Mandate {
    pub fn holds(&self) -> bool {
        Instant::now() < self.until()
    }

    /// A pass also stops for a shutdown, though what it has done may still be reported.
    pub fn lets_a_pass_write(&self) -> bool {
        self.holds() && !self.shutdown.is_cancelled()
    }

    fn until(&self) -> Instant {
        *self.until.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct Elector {
    api: Api<Lease>,
    name: String,
    identity: String,
    duration: Duration,
    /// The Lease as it was last read, and since when it has been so.
    seen: Option<(LeaseSpec, Instant)>,
}

impl Elector {
    pub fn new(client: kube::Client, settings: &Settings) -> Self {
        let namespace = settings.lease_namespace.clone().unwrap_or_else(|| client.default_namespace().to_owned());
        let host = std::env::var("HOSTNAME").unwrap_or_else(|_| "manticore-auth".into());
        let suffix = getrandom::u32().unwrap_or_else(|_| std::process::id());
        Self {
            api: Api::namespaced(client, &namespace),
            name: settings.lease_name.clone(),
            identity: format!("{host}_{suffix:08x}"),
            duration: settings.lease_duration,
            seen: None,
        }
    }

    /// A replica that stands by is ready as long as it can read the Lease.
    pub async fn win(&mut self, service: &Service, shutdown: &CancellationToken) -> Mandate {
        loop {
            let until = self.safe_until();
            match self.try_to_hold().await {
                Ok(true) => return Mandate { until: Arc::new(Mutex::new(until)), shutdown: shutdown.clone() },
                Ok(false) => service.set_ready(true),
                Err(error) => {
                    service.set_ready(false);
                    tracing::warn!(lease = self.name, %error, "cannot use the Lease");
                }
            }
            sleep(self.pause()).await;
        }
    }

    /// Returns when the mandate has ended.
    pub async fn keep(&mut self, mandate: &Mandate) {
        loop {
            let renewal = async {
                sleep(self.pause()).await;
                (self.safe_until(), self.try_to_hold().await)
            };
            match timeout_at(mandate.until(), renewal).await {
                Ok((until, Ok(true))) if mandate.holds() => {
                    *mandate.until.lock().unwrap_or_else(PoisonError::into_inner) = until;
                }
                Ok((_, Err(error))) => tracing::warn!(lease = self.name, %error, "cannot renew the Lease"),
                _ => break,
            }
        }
        *mandate.until.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
    }

    /// Lets another replica take over at once.
    pub async fn resign(&self) {
        let released = async {
            let Some(mut lease) = self.api.get_opt(&self.name).await? else { return Ok(()) };
            let holder = &mut lease.spec.get_or_insert_default().holder_identity;
            if holder.take_if(|holder| *holder == self.identity).is_some() {
                self.api.replace(&self.name, &PostParams::default(), &lease).await?;
            }
            Ok(())
        };
        if let Err(error) = within(self.duration / 3, released).await {
            tracing::warn!(lease = self.name, %error, "cannot release the Lease, which will run out");
        }
    }

    async fn try_to_hold(&mut self) -> Result<bool, ApiError> {
        let patience = self.duration / 3;
        let found = within(patience, self.api.get_opt(&self.name)).await?;
        let spec = match &found {
            Some(lease) => lease.spec.clone().unwrap_or_default(),
            // Deleting the Lease does not tell its holder to stop, so its time must still run out.
            None => self.seen.as_ref().map(|(spec, _)| spec.clone()).unwrap_or_default(),
        };
        self.seen.take_if(|(before, _)| *before != spec);
        let unchanged_for = self.seen.get_or_insert_with(|| (spec.clone(), Instant::now())).1.elapsed();
        let holder = spec.holder_identity.as_deref().unwrap_or_default();
        let lasts = Duration::from_secs(spec.lease_duration_seconds.unwrap_or(0).unsigned_abs().into());
        let is_ours = holder == self.identity;
        if !is_ours && !holder.is_empty() && unchanged_for < lasts {
            return Ok(false);
        }

        let now = Some(MicroTime(Timestamp::now()));
        let spec = Some(LeaseSpec {
            holder_identity: Some(self.identity.clone()),
            lease_duration_seconds: Some(i32::try_from(self.duration.as_millis().div_ceil(1000)).unwrap_or(i32::MAX)),
            acquire_time: if is_ours { spec.acquire_time } else { now.clone() },
            renew_time: now,
            lease_transitions: Some(spec.lease_transitions.unwrap_or(0).saturating_add((!is_ours).into())),
            ..LeaseSpec::default()
        });
        let params = PostParams::default();
        let written = match found {
            Some(lease) => within(patience, self.api.replace(&self.name, &params, &Lease { spec, ..lease })).await,
            None => {
                let metadata = ObjectMeta { name: Some(self.name.clone()), ..ObjectMeta::default() };
                within(patience, self.api.create(&params, &Lease { metadata, spec })).await
            }
        };
        match written {
            Err(ApiError::Conflict) if !is_ours => Ok(false),
            written => written.map(|_| true),
        }
    }

    /// The last third of the Lease is for a statement that is under way to end.
    fn safe_until(&self) -> Instant {
        Instant::now() + self.duration * 2 / 3
    }

    fn pause(&self) -> Duration {
        self.duration * 2 / 15
    }
}
