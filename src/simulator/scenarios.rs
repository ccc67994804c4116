//! Named sequences, each for a fault that a release has had.

use super::report::Sequence;

/// Each name becomes a test. It settles after each of its sequences, as a search does.
macro_rules! scenarios {
    ($($name:ident: [$($sequence:literal),+ $(,)?],)+) => {
        $(
            #[test]
            fn $name() {
                check(&[$($sequence),+]);
            }
        )+
    };
}

scenarios! {
    on_alt_a_loss_needs_no_store: [
        "sql on-alt remove-token apply revoke store-absent apply",
        "sql on-alt remove-token apply disable store-absent apply",
        "sql on-alt remove-token apply absent store-absent apply",
        "sql on-alt revoke store-absent watch",
        "sql on-alt revoke store-unreadable watch",
        "sql on-alt absent lose-store apply",
        "sql on-alt disable lose-store watch",
        "sql on-alt disable lose-store apply enable",
        "sql on-alt disable store-absent apply store-working enable",
        "sql single disable store-absent apply",
    ],
    a_lost_check_and_set_loses_no_secret_and_holds_back_no_loss: [
        "sql new store-loses-check-and-set apply",
        "sql single store-loses-check-and-set rotate-token",
        "sql single store-loses-check-and-set rotate-now",
        "sql on-alt store-loses-check-and-set rotate-password wait-hours watch",
        "sql overlapping store-loses-check-and-set disable watch",
        "sql overlapping store-loses-check-and-set absent apply",
        "file on-alt store-loses-check-and-set rotate-password wait-hours apply",
    ],
    on_alt_an_old_store_or_another_server_name_refuses_no_run: [
        "sql on-alt restore-1",
        "sql on-alt lose-store",
        "sql on-alt lose-store rotate-now",
        "sql on-alt rename-server",
        "sql new remove-server apply rotate-password wait-hours apply add-server",
    ],
    rotate_now_ends_a_token_that_the_spec_does_not_have: ["sql bare apply make-token rotate-now"],
    a_leaked_token_stays_ended_on_every_node: [
        "files single switch-transport rotate-now switch-transport apply",
        "cluster single rotate-now switch-transport apply",
        "files single switch-transport down-2 rotate-now up watch",
        "files single switch-transport allow-recreation down-2 rotate-now up remove-token",
    ],
    the_run_for_the_second_file_still_knows_what_ended: [
        "files on-alt remove-overlap absent apply@1 apply@2",
        "files single remove-token apply@1 apply@2",
        "files returning wait-hours apply@1 apply@2",
    ],
    a_reused_account_loses_its_old_token: [
        "file overlapping remove-token annotate-password wait-hours apply",
        "sql bare add-overlap apply make-token rotate-password annotate-password wait-hours apply",
    ],
    the_old_account_stays_while_the_connection_secret_names_it: [
        "sql on-alt break-template rotate-password wait-hours apply",
        "sql on-alt store-cannot-publish rotate-password wait-hours watch",
    ],
    the_connection_secret_keeps_a_working_password: [
        "sql single lose-credentials apply-unexpected",
        "sql single lose-credentials watch-unapproved",
        "sql single revoke rename-secret apply-unexpected",
        "sql single lose-credentials apply",
    ],
    both_accounts_are_one_for_pruning: [
        "sql on-alt add-manage-users prune remove-user apply",
        "sql on-alt prune ignore-user apply",
    ],
    a_typo_holds_back_no_ending: ["sql single typo annotate-now watch", "sql single typo remove-token watch"],
    a_typo_holds_back_no_loss_under_a_new_server_name: [
        "sql single typo disable rename-server watch fix-files rename-server",
        "sql bare remove-server apply typo revoke add-server watch",
    ],
    a_grant_ends_on_time_and_on_deletion: [
        "sql single add-grant apply rotate-password wait-hours store-absent apply",
        "sql overlapping add-grant watch delete-grant lose-store watch",
        "sql on-alt add-grant apply delete-grant apply restore-1 apply",
        "sql single add-grant watch typo watch restart-watch wait-hours watch",
        "sql single add-grant watch typo delete-grant watch restart-watch add-grant watch",
        "sql single add-grant watch unparsable restart-watch watch",
        "cluster single add-grant apply down-2 delete-grant watch up watch",
        "files single add-grant apply@1 apply@2 wait-hours apply@1 apply@2",
    ],
    a_lockout_beside_a_typo_survives_a_restart: ["sql single typo disable watch unparsable restart-watch watch"],
    servers_that_share_a_password_do_not_share_the_next: [
        "two-servers bare add-overlap apply staging:add-overlap staging:share-password rotate-password",
        "two-servers bare add-overlap apply staging:add-overlap staging:share-password rotate-password/crash-1 staging:apply",
    ],
    a_server_does_not_overwrite_the_connection_secret_of_another: [
        "two-servers bare staging:apply add-secret apply staging:add-secret staging:apply",
    ],
    a_disabled_user_returns_under_a_new_server_manifest: ["sql bare remove-server apply disable apply add-server enable apply"],
    the_replication_user_keeps_its_cluster: [
        "cluster single use-for-replication add-overlap rotate-password wait-hours apply",
        "cluster single use-for-replication add-age apply down-2 wait-month apply",
    ],
    an_overlap_that_ends_beside_a_lasting_error_backs_off: [
        "sql overlapping refuse-grant grant wait-hours watch",
        "cluster overlapping make-token wait-hours watch",
    ],
    runs_for_each_file_come_to_rest: ["files bare", "files unpublished rotate-now lose-store"],
    a_token_under_a_salt_that_we_did_not_derive_is_published: ["file adopted add-token"],
    removing_the_token_ends_that_of_the_old_account_too: ["sql overlapping remove-token"],
    a_waiting_rotation_is_not_forgotten: ["sql returning rotate-password", "sql overlapping rotate-token rotate-now/crash-1"],
    a_pair_stays_one_when_the_user_itself_runs_the_command: ["sql on-alt apply-as-user"],
    a_deleted_users_password_does_not_return: [
        "sql absent restore-1 apply enable",
        "cluster single down-2 absent apply enable up",
        "cluster on-alt down-2 absent watch enable watch up",
        "files overlapping switch-transport down-2 absent apply up enable",
    ],
    a_lasting_error_makes_no_new_secrets: ["sql preparing store-unwritable", "sql new annotate-now refuse-create"],
    a_leak_is_answered_where_little_else_can_be_done: [
        "sql adopted disable watch-again annotate-now enable apply-losses",
        "files returning annotate-now refuse-create switch-transport watch-again",
    ],
    an_ended_password_that_cannot_be_replaced_is_locked: [
        "files single absent apply@1 enable store-read-only watch-again",
        "cluster absent enable restore-3 watch-again restore-4 apply-losses",
    ],
    a_connection_secret_brings_back_no_ended_token: ["files new add-password-ref apply@2 absent apply-unexpected enable apply@2"],
    a_forgotten_annotation_cuts_no_overlap_short: [
        "cluster new make-account annotate-password apply-only lose-credentials",
        "files unpublished rotate-token annotate-token wait-hours rotate-password lose-credentials",
    ],
    a_case_twin_holds_back_no_answer_to_a_leak: [
        "sql single add-overlap apply make-twin rotate-password rotate-now",
        "cluster on-alt make-twin rotate-now",
        "cluster single allow-recreation make-twin rotate-now",
    ],
    a_leak_is_answered_after_a_crash: [
        "cluster on-alt rotate-password rotate-now/crash-2 rotate-now",
        "sql on-alt annotate-now watch/crash-1 store-unwritable",
    ],
    a_typo_beside_a_renamed_server_holds_back_no_loss: ["sql new typo disable rename-server"],
    a_renamed_server_keeps_the_connection_secret_of_an_adopted_user: ["sql adopted rename-server"],
    a_rotated_token_ends_on_the_second_node: ["files single rotate-both switch-transport watch"],
    a_discarded_password_ends_without_a_store_and_a_new_one_follows: [
        "sql adopted disable apply discard-password store-absent apply-losses store-working enable apply",
        "file adopted disable discard-password apply-only keep-password apply-only enable",
        "cluster adopted disable discard-password down-2 apply-only up apply-losses",
        "sql overlapping lose-store disable discard-password apply-only",
    ],
    a_run_for_losses_gives_nothing_back: [
        "sql single rotate-now disable apply enable apply-losses",
        "sql single rename-secret grant apply-losses",
        "sql single add-expiry wait-hours store-unreadable apply-losses",
        "sql on-alt remove-overlap prune store-absent apply-losses",
    ],
    a_run_for_another_user_leaves_this_one_alone: ["sql overlapping prune wait-hours revoke apply-only-other"],
    a_token_from_a_file_ends_over_sql_whatever_its_salt: [
        "file single remove-server switch-transport remove-token",
        "file adopted add-token apply switch-transport remove-token",
        "file overlapping remove-token ignore-user switch-transport rename-server declare-user",
        "sql unpublished rotate-password-now switch-transport prune lose-store watch-again/crash-2 remove-token",
    ],
    a_user_that_is_deleted_under_a_new_server_name_can_return: ["cluster disabled rename-server absent apply enable"],
    a_lost_or_restored_store_ends_no_more_than_was_asked: [
        "cluster overlapping wait-hours watch-again unparsable make-token lose-credentials",
        "files absent enable apply-only restore-4",
        "sql disabled restore-1 enable apply lose-store",
        "cluster preparing watch-again ignore-user lose-store declare-user rotate-token/crash-1",
        "cluster preparing typo add-token-age watch-again fix-files wait-month watch-again/crash-3 rename-server restore-1",
        "two-servers absent enable watch rotate-now/crash-3 staging:apply restore-6 watch-again annotate-token watch \
            store-absent restore-8 rotate-both",
    ],
    a_store_that_cannot_be_written_does_not_keep_us_writing: [
        "sql single watch annotate-now store-unwritable",
        "sql single watch remove-token store-unwritable",
        "file disabled watch annotate-now store-unwritable",
        "sql preparing switch-transport store-read-only",
        "file single watch annotate-now store-unwritable watch-again",
        "file single remove-secret remove-token switch-transport store-read-only",
    ],
    nodes_that_do_not_replicate_are_not_given_tokens_by_turns: [
        "files absent enable switch-transport down-2 refuse-token watch-again up rotate-password",
    ],
    a_token_that_the_store_does_not_know_ends_with_its_field_or_its_user: [
        "sql returning restore-1 rotate-password/crash-1 remove-token",
        "sql new apply/crash-3 disable lose-store",
    ],
    an_ended_token_shows_that_a_server_was_renamed: ["sql single remove-token rotate-password/crash-1 rename-server"],
    a_rotation_that_waits_or_was_begun_replaces_both_secrets: [
        "sql on-alt rotate-password rotate-password remove-overlap",
        "sql returning add-overlap rotate-token remove-overlap",
        "sql returning restore-2 rotate-token disable",
        "sql preparing apply restore-2 rotate-password",
        "files preparing remove-overlap annotate-password",
        "files absent enable watch-again rotate-password rotate-token add-expiry",
    ],
    an_account_that_was_never_locked_shows_no_rename: ["sql absent disable apply/crash-2 rename-server"],
    a_server_does_not_finish_the_rotation_of_another: [
        "two-servers preparing staging:share-password",
        "two-servers preparing staging:share-password restore-2",
    ],
    an_old_account_that_we_locked_gets_no_new_overlap: [
        "sql overlapping make-twin wait-hours store-unwritable watch annotate-password",
    ],
    a_password_does_not_outlive_its_age: [
        "sql adopted add-age apply wait-month apply",
        "sql bare add-age apply wait-almost-month apply",
    ],
}

fn check(sequences: &[&str]) {
    let failure = |text: &&str| {
        let sequence = Sequence::parse(text);
        match sequence.replay(false) {
            Err(event) => Some(format!("'{sequence}': `{event}` does not apply")),
            Ok(violation) => Some(format!("'{sequence}': {}", violation?)),
        }
    };
    let failures: Vec<_> = sequences.iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "{} of {} fail:\n{}", failures.len(), sequences.len(), failures.join("\n"));
}
