//! The replication clusters that a node is in.

use super::{AuthFile, Error, Session, json};
use crate::access::Username;
use crate::files::read_text;
use crate::plan::Cluster;

impl Session {
    /// Needs `schema`. The status does not name a cluster's user.
    pub async fn clusters(&mut self) -> Result<Vec<Cluster>, Error> {
        let rows = match self.rows("SHOW STATUS LIKE 'cluster%'").await {
            Err(Error::NotAdmin(_) | Error::Refused(_)) => return Ok(Vec::new()),
            rows => rows?,
        };
        let values =
            |key: String| rows.iter().filter(move |row| row.first() == Some(&key)).filter_map(|row| row.get(1));
        let size = |name| values(format!("cluster_{name}_size")).find_map(|size| size.parse().ok());
        Ok(values("cluster_name".into())
            .map(|name| Cluster { name: name.clone(), user: None, size: size(name) })
            .collect())
    }
}

impl AuthFile {
    /// In RT mode the server keeps its clusters, with their users, in `manticore.json` beside the auth file.
    pub fn clusters(&self) -> Vec<Cluster> {
        let text = read_text(&self.path().with_file_name("manticore.json")).unwrap_or_default();
        let Ok(root) = json::parse(&text) else { return Vec::new() };
        let clusters = root.get("clusters").map_or(&[][..], json::Json::fields).iter();
        clusters
            .map(|(name, cluster)| Cluster {
                name: name.to_string(),
                user: cluster.text_of("user").and_then(Username::new),
                size: None,
            })
            .collect()
    }
}
