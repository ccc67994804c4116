//! Leader election on a Lease.
//!
//! Manticore loses concurrent updates, so a leader must stop by its own clock when it cannot renew, and a takeover must be
//! a compare-and-swap. Only monotonic time decides: the replicas' wall clocks need not agree.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::{Api, ObjectMeta, PostParams};
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

use super::context::Settings;
use super::kubernetes::{ApiError, WritePermit, with_timeout};
use crate::service::Service;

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
    pub async fn acquire(&mut self, service: &Service, shutdown: &CancellationToken) -> WritePermit {
        loop {
            let deadline = self.write_deadline();
            match self.acquire_or_renew().await {
                Ok(true) => return WritePermit::new(deadline, shutdown.clone()),
                Ok(false) => service.set_ready(true),
                Err(error) => {
                    service.set_ready(false);
                    tracing::warn!(lease = self.name, %error, "cannot use the Lease");
                }
            }
            sleep(self.retry_period()).await;
        }
    }

    /// Returns when the permit has expired.
    pub async fn keep_renewing(&mut self, permit: &WritePermit) {
        loop {
            let renewal = async {
                sleep(self.retry_period()).await;
                (self.write_deadline(), self.acquire_or_renew().await)
            };
            match timeout_at(permit.deadline(), renewal).await {
                Ok((deadline, Ok(true))) if permit.is_valid() => permit.set_deadline(deadline),
                Ok((_, Err(error))) => tracing::warn!(lease = self.name, %error, "cannot renew the Lease"),
                _ => break,
            }
        }
        permit.set_deadline(Instant::now());
    }

    /// Lets another replica take over at once.
    pub async fn release(&self) {
        let released = async {
            let Some(mut lease) = self.api.get_opt(&self.name).await? else { return Ok(()) };
            let holder = &mut lease.spec.get_or_insert_default().holder_identity;
            if holder.take_if(|holder| *holder == self.identity).is_some() {
                self.api.replace(&self.name, &PostParams::default(), &lease).await?;
            }
            Ok(())
        };
        if let Err(error) = with_timeout(self.duration / 3, released).await {
            tracing::warn!(lease = self.name, %error, "cannot release the Lease, so it is left to expire");
        }
    }

    async fn acquire_or_renew(&mut self) -> Result<bool, ApiError> {
        let timeout = self.duration / 3;
        let found = with_timeout(timeout, self.api.get_opt(&self.name)).await?;
        let spec = match &found {
            Some(lease) => lease.spec.clone().unwrap_or_default(),
            // Deleting the Lease does not tell its holder to stop, so its time must still run out.
            None => self.seen.as_ref().map(|(spec, _)| spec.clone()).unwrap_or_default(),
        };
        self.seen.take_if(|(before, _)| *before != spec);
        let unchanged_for = self.seen.get_or_insert_with(|| (spec.clone(), Instant::now())).1.elapsed();
        let holder = spec.holder_identity.as_deref().unwrap_or_default();
        let holder_duration = Duration::from_secs(spec.lease_duration_seconds.unwrap_or(0).unsigned_abs().into());
        let is_ours = holder == self.identity;
        if !is_ours && !holder.is_empty() && unchanged_for < holder_duration {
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
            Some(lease) => with_timeout(timeout, self.api.replace(&self.name, &params, &Lease { spec, ..lease })).await,
            None => {
                let metadata = ObjectMeta { name: Some(self.name.clone()), ..ObjectMeta::default() };
                with_timeout(timeout, self.api.create(&params, &Lease { metadata, spec })).await
            }
        };
        match written {
            Err(ApiError::Conflict) if !is_ours => Ok(false),
            written => written.map(|_| true),
        }
    }

    /// The last third of the Lease is for a statement that is under way to end.
    fn write_deadline(&self) -> Instant {
        Instant::now() + self.duration * 2 / 3
    }

    fn retry_period(&self) -> Duration {
        self.duration * 2 / 15
    }
}
