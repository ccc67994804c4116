//! Failed requests. Their messages never quote an object, since that could be a Secret.

use std::error::Error;
use std::time::Duration;

use crate::access::printable;

pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ApiError {
    #[error("it was changed by somebody else meanwhile")]
    Conflict,
    #[error("it does not exist")]
    NotFound,
    #[error("the API server finds it invalid")]
    Invalid,
    #[error("this replica is no longer the leader")]
    NotLeader,
    #[error("{0}")]
    Failed(String),
}

impl From<&kube::Error> for ApiError {
    fn from(error: &kube::Error) -> Self {
        match error {
            kube::Error::Api(status) if status.code == 409 => Self::Conflict,
            kube::Error::Api(status) if status.code == 404 => Self::NotFound,
            kube::Error::Api(status) if status.code == 403 => Self::Failed(printable(&status.message).into_owned()),
            // The other messages, and the parser's, may quote the object.
            kube::Error::Api(status) if status.code == 422 => Self::Invalid,
            kube::Error::Api(status) => {
                Self::Failed(format!("the API server answered {} {}", status.code, printable(&status.reason)))
            }
            kube::Error::SerdeError(_) => Self::Failed("the API server's answer cannot be read".into()),
            other => {
                let root = std::iter::successors(Some(other as &dyn Error), |error| (*error).source()).last();
                Self::Failed(format!("the API server is unreachable: {}", root.unwrap_or(other)))
            }
        }
    }
}

pub async fn with_timeout<T>(timeout: Duration, request: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
    match tokio::time::timeout(timeout, request).await {
        Ok(answer) => answer.map_err(|error| ApiError::from(&error)),
        Err(_) => Err(ApiError::Failed(format!("the API server did not answer within {timeout:?}"))),
    }
}
