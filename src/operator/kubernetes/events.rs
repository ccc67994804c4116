//! Kubernetes Events. They are sent in the background, and one that is lost fails nothing.

use jiff::Timestamp;
use k8s_openapi::api::core::v1::{Event, EventSource, ObjectReference};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::api::{Api, ObjectMeta, PostParams};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use super::error::{REQUEST_TIMEOUT, with_timeout};
use super::permit::WritePermit;
use crate::operator::resource::MANAGER;

/// Enough for a first apply of ten thousand users.
const QUEUE_SIZE: usize = 30_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub enum EventType {
    Normal,
    Warning,
}

pub struct Events(mpsc::Sender<Item>);

enum Item {
    Event { about: Box<ObjectReference>, event_type: EventType, reason: String, message: String, time: Timestamp },
    Flush(oneshot::Sender<()>),
}

impl Events {
    /// The longest message that the API server takes in an Event.
    pub const MAX_MESSAGE: usize = 1024;

    pub(super) fn start(client: kube::Client, permit: WritePermit, background: &mut JoinSet<()>) -> Self {
        let (sender, mut receiver) = mpsc::channel(QUEUE_SIZE);
        background.spawn(async move {
            while let Some(item) = receiver.recv().await.filter(|_| permit.is_valid()) {
                send(&client, item).await;
            }
        });
        Self(sender)
    }

    pub fn publish(&self, about: ObjectReference, event_type: EventType, reason: impl ToString, message: &str) {
        let message = message[..message.floor_char_boundary(Self::MAX_MESSAGE)].to_owned();
        let reason = reason.to_string();
        let event =
            Item::Event { about: about.into(), event_type, reason: reason.clone(), message, time: Timestamp::now() };
        if self.0.try_send(event).is_err() {
            tracing::debug!(reason, "too many Events are queued, so one is dropped");
        }
    }

    /// Returns when those that were published have been sent.
    pub async fn flush(&self) {
        let (sender, receiver) = oneshot::channel();
        let _ = self.0.send(Item::Flush(sender)).await;
        let _ = receiver.await;
    }
}

async fn send(client: &kube::Client, item: Item) {
    let (about, event_type, reason, message, time) = match item {
        Item::Event { about, event_type, reason, message, time } => (*about, event_type, reason, message, time),
        Item::Flush(done) => return done.send(()).unwrap_or_default(),
    };
    let api = Api::namespaced(client.clone(), about.namespace.as_deref().unwrap_or_default());
    let name = about.name.as_deref().unwrap_or_default();
    let prefix = name[..name.floor_char_boundary(200)].trim_end_matches(['.', '-']);
    let event = Event {
        metadata: ObjectMeta {
            name: Some(format!("{prefix}.{:x}", Timestamp::now().as_nanosecond())),
            ..ObjectMeta::default()
        },
        involved_object: about,
        type_: Some(event_type.to_string()),
        reason: Some(reason),
        message: Some(message),
        count: Some(1),
        first_timestamp: Some(Time(time)),
        last_timestamp: Some(Time(time)),
        source: Some(EventSource { component: Some(MANAGER.into()), host: None }),
        ..Event::default()
    };
    if let Err(error) = with_timeout(REQUEST_TIMEOUT, api.create(&PostParams::default(), &event)).await {
        tracing::debug!(%error, reason = event.reason, "cannot publish an Event");
    }
}
