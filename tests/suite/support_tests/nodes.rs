use super::{NEW_PASSWORD, PASSWORD, change_password, create_app};
use crate::support::cluster::{REPLICATOR, status};
use crate::support::distributed::FRONT_TABLE;
use crate::support::server::Mode;
use crate::support::{ADMIN, ADMIN_PASSWORD, Cluster, DistributedPair, Rule, Server, eventually};

fn cluster_with_app(size: usize) -> (Cluster, String) {
    let cluster = Cluster::new(size);
    let token = create_app(&cluster.nodes[0]);
    everywhere(&cluster, "the user exists", |node| node.logs_in("app", PASSWORD));
    (cluster, token)
}

fn everywhere(cluster: &Cluster, description: &str, condition: impl Fn(&Server) -> bool) {
    eventually(description, || cluster.nodes.iter().all(&condition));
}

#[test]
fn users_and_rules_replicate_but_passwords_and_tokens_do_not() {
    let (cluster, token) = cluster_with_app(3);
    let nodes = &cluster.nodes;
    change_password(&nodes[0], "app");
    nodes[0].admin("TOKEN 'app'");
    // Changes arrive in order, so once the grant is everywhere, nothing is still on its way.
    nodes[0].admin("GRANT read ON 'products' TO 'app'");
    everywhere(&cluster, "the rule exists", |node| node.rules("app") == [Rule::allow("read", "products")]);
    for (index, node) in nodes.iter().enumerate() {
        assert_eq!(node.logs_in("app", NEW_PASSWORD), index == 0);
        assert_eq!(node.bearer_works(&token), index != 0);
        assert_eq!(node.auth_log().contains("granted read"), index == 0);
    }

    nodes[1].admin("REVOKE read ON 'products' FROM 'app'");
    everywhere(&cluster, "the rule is gone", |node| node.rules("app").is_empty());
    nodes[2].admin("DROP USER 'app'");
    everywhere(&cluster, "the user is gone", |node| !node.users().contains(&"app".into()));
}

#[test]
fn status_names_the_cluster_and_its_size_but_not_its_user() {
    let mut cluster = Cluster::new(2);
    let rows = cluster.nodes[1].admin("SHOW STATUS LIKE 'cluster%'").rows;
    for expected in [["cluster_name", "posts"], ["cluster_posts_size", "2"], ["cluster_posts_status", "primary"]] {
        assert!(rows.iter().any(|row| *row == expected), "{rows:?}");
    }
    assert!(!rows.concat().contains(&REPLICATOR.into()), "{rows:?}");
    cluster.stop(1);
    eventually("the cluster shrinks", || status(&cluster.nodes[0], "size").as_deref() == Some("1"));
}

#[test]
fn a_restarted_node_takes_all_auth_data_from_a_donor() {
    let (mut cluster, _) = cluster_with_app(2);
    cluster.nodes[1].admin("SET PASSWORD 'Only-here-1' FOR 'app'");
    cluster.stop(1);
    change_password(&cluster.nodes[0], "app");
    cluster.nodes[0].admin("GRANT read ON 'products' TO 'app'");
    cluster.nodes[0].admin("DROP USER 'ops'");

    cluster.start(1);
    let returned = &cluster.nodes[1];
    assert_eq!(returned.users(), [ADMIN, "app", REPLICATOR]);
    assert!(returned.can("app", NEW_PASSWORD, "read", "products"));
    assert!(!returned.logs_in("app", "Only-here-1"));
    assert!(returned.auth_log().contains("[CRITICAL] node joining cluster 'posts'"));
}

#[test]
fn a_node_that_missed_the_replication_users_new_password_stays_outside() {
    let mut cluster = Cluster::new(2);
    cluster.stop(1);
    change_password(&cluster.nodes[0], REPLICATOR);
    create_app(&cluster.nodes[0]);

    cluster.nodes[1].start();
    assert_eq!(status(&cluster.nodes[1], "status").as_deref(), Some("recovery-required"));
    assert!(!cluster.nodes[1].logs_in("app", PASSWORD));
}

#[test]
fn a_distributed_table_needs_the_same_salt_and_password_on_both_nodes() {
    for mode in [Mode::Rt, Mode::Plain] {
        let pair = DistributedPair::start_with(Server::builder().mode(mode), Server::builder().mode(mode));
        let refusal = |user, password| pair.query(user, password).unwrap_err().to_string();
        let bad_tag = format!(
            "statement refused (1045): table {FRONT_TABLE}: agent {}: remote error: GCM authentication failed (bad tag)",
            pair.remote.http_address
        );
        pair.query(ADMIN, ADMIN_PASSWORD).unwrap();

        for node in pair.nodes() {
            create_app(node);
            node.admin("GRANT read ON * TO 'app'");
        }
        assert_eq!(refusal("app", PASSWORD), bad_tag);

        change_password(&pair.front, ADMIN);
        assert_eq!(refusal(ADMIN, NEW_PASSWORD), bad_tag);
        change_password(&pair.remote, ADMIN);
        pair.query(ADMIN, NEW_PASSWORD).unwrap();
    }
}
