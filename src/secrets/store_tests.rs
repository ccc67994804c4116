//! What every store must do. The operator's tests run it against Kubernetes.

use std::time::Duration;

use serde_json::json;

use super::{ConnectionOwner, ConnectionSecret, Credentials, Folder, Keys, SecretId, Store, StoreError, Vault};
use crate::access::Secret;
use crate::support::openbao::{OpenBao, URL};

pub const SERVER: &str = "search";
pub const NAMES: [&str; 4] = ["app-manticore", "other-manticore", "app-db", "none"];

pub trait Passes {
    const NAMESPACE: Option<&str> = None;

    /// Gives `work` the store as a new pass finds it.
    async fn pass<T>(&self, work: impl AsyncFnOnce(&dyn Store) -> T) -> T;
}

impl<Shared: Store> Passes for Shared {
    async fn pass<T>(&self, work: impl AsyncFnOnce(&dyn Store) -> T) -> T {
        let lock = self.lock().await.unwrap().unwrap();
        let result = work(self).await;
        lock.release().await;
        result
    }
}

fn keys(pairs: &[(&str, &str)]) -> Keys {
    pairs.iter().map(|(key, value)| (key.to_string(), Secret::new(*value))).collect()
}

fn login(username: &str, secret: &str) -> Credentials {
    let keys = keys(&[("username", username), (secret, "pä\"ss \\ word")]);
    Credentials::from_keys(|key| keys.get(key).cloned()).unwrap()
}

fn id<P: Passes>(name: &str) -> SecretId {
    SecretId { namespace: P::NAMESPACE.map(str::to_owned), name: name.to_owned(), folder: None }
}

pub async fn check_store<P: Passes>(passes: &P) {
    check_credentials(passes).await;
    check_connection_secrets(passes).await;
}

async fn check_credentials<P: Passes>(passes: &P) {
    let ids = NAMES.map(id::<P>);
    let [app, other, ..] = &ids;
    let load = async || passes.pass(async |store| store.load(&ids[..2]).await).await;
    let (first, second, others) = (login("app", "password"), login("app", "token"), login("other", "password"));
    assert_eq!(load().await, [Ok(None), Ok(None)]);
    passes.pass(async |store| store.save(other, None, &others).await).await.unwrap();
    assert_eq!(load().await, [Ok(None), Ok(Some(others.clone()))]);
    let twice = async |store: &dyn Store| {
        store.save(app, None, &first).await?;
        store.save(app, Some(&first), &second).await
    };
    passes.pass(twice).await.unwrap();
    assert_eq!(load().await, [Ok(Some(second.clone())), Ok(Some(others.clone()))]);
    assert_eq!(passes.pass(async |store| store.find_account("app").await).await, Ok(vec![second]));
    for _ in 0..2 {
        passes.pass(async |store| store.remove(app).await).await.unwrap();
        assert_eq!(load().await, [Ok(None), Ok(Some(others.clone()))]);
    }
    assert_eq!(passes.pass(async |store| store.find_account("app").await).await, Ok(Vec::new()));
    passes.pass(async |store| store.save(app, None, &first).await).await.unwrap();
    assert_eq!(load().await[0], Ok(Some(first)));
}

async fn check_connection_secrets<P: Passes>(passes: &P) {
    let secret = |name: &str, user: &str, data: Keys| ConnectionSecret {
        id: id::<P>(name),
        owner: ConnectionOwner { server: SERVER.into(), name: user.into(), username: user.into() },
        server_aliases: Vec::new(),
        labels: Default::default(),
        annotations: Default::default(),
        data,
    };
    let save =
        async |secret: &ConnectionSecret| passes.pass(async |store| store.save_connection_secret(secret).await).await;
    let load = async |name| passes.pass(async |store| store.load_connection_secret(&id::<P>(name)).await).await;
    let list = async || passes.pass(async |store| store.connection_secrets().await).await.unwrap();
    for data in [keys(&[("A", "1"), (".env", "two\nlines\n")]), keys(&[("A", "2")])] {
        let own = secret("app-db", "app", data);
        save(&own).await.unwrap();
        for foreign in [secret("app-db", "other", keys(&[("A", "3")])), secret("other-manticore", "app", Keys::new())] {
            assert!(matches!(save(&foreign).await, Err(StoreError::Foreign(_))));
        }
        assert_eq!(load("app-db").await, Ok(Some((own.owner.clone(), own.data))));
        assert_eq!(list().await, [(own.id, own.owner)]);
    }
    passes.pass(async |store| store.remove_connection_secret(&id::<P>("app-db")).await).await.unwrap();
    for name in NAMES {
        assert_eq!(load(name).await, Ok(None));
    }
    assert_eq!(list().await, []);
}

/// Outside Kubernetes only.
async fn check_subfolders<P: Passes>(passes: &P) {
    let ids = [".ended", "servers/pr%C3%B6d_search"]
        .map(|folder| SecretId { folder: Some(folder.into()), ..id::<P>("none") });
    for (index, id) in ids.iter().enumerate() {
        let stored = login(&format!("user-{index}"), "password");
        assert_eq!(passes.pass(async |store| store.load(&ids).await).await[index], Ok(None));
        passes.pass(async |store| store.save(id, None, &stored).await).await.unwrap();
        assert_eq!(passes.pass(async |store| store.load(&ids).await).await[index], Ok(Some(stored.clone())));
        assert_eq!(passes.pass(async |store| store.find_account(&stored.main.username).await).await, Ok(vec![stored]));
    }
}

fn vault_of(bao: &OpenBao) -> Vault {
    let variables = [("VAULT_ADDR".to_owned(), bao.address()), ("VAULT_TOKEN".to_owned(), bao.writer())];
    Vault::new(URL.parse().unwrap(), variables.into_iter().collect(), Duration::from_secs(30))
}

#[tokio::test]
async fn a_folder_is_a_store() {
    let folder = tempfile::tempdir().unwrap();
    let folder = Folder::new(folder.path().join("secrets"));
    check_store(&folder).await;
    check_subfolders(&folder).await;
}

#[tokio::test]
#[ignore = "needs `bao`"]
async fn openbao_is_a_store() {
    let bao = OpenBao::start();
    let vault = vault_of(&bao);
    check_store(&vault).await;
    check_subfolders(&vault).await;
}

#[tokio::test]
#[ignore = "needs `bao`"]
async fn openbao_keeps_what_another_wrote_meanwhile_and_takes_no_write_without_the_lock() {
    let bao = OpenBao::start();
    let (vault, ids, ours) = (vault_of(&bao), [id::<Vault>("app-manticore")], login("app", "password"));
    assert!(vault.save(&ids[0], None, &ours).await.unwrap_err().to_string().contains("lock"));
    for round in 0..2 {
        let theirs = json!({"password": format!("theirs-{round}"), "note": [1]});
        let race = async |store: &dyn Store| {
            let old = store.load(&ids).await.remove(0).unwrap();
            bao.put("app-manticore", theirs.clone());
            assert!(matches!(store.save(&ids[0], old.as_ref(), &ours).await, Err(StoreError::Conflict(_))));
            assert!(old.is_none() || matches!(store.remove(&ids[0]).await, Err(StoreError::Conflict(_))));
            // A newer read must not make the old value good enough.
            store.load(&ids).await;
            assert!(matches!(store.save(&ids[0], old.as_ref(), &ours).await, Err(StoreError::Conflict(_))));
        };
        vault.pass(race).await;
        assert_eq!(bao.get("app-manticore"), theirs);
    }
    vault.pass(async |store| store.remove(&ids[0]).await).await.unwrap();
    assert_eq!(bao.get("app-manticore"), json!({"note": [1]}));
}
