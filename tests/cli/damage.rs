//! `fsck` and `fsck --repair` on damaged repositories.

use std::fs;
use std::path::{Path, PathBuf};

use crate::sandbox::{Sandbox, rows};

fn flip(path: &Path, at: impl FnOnce(usize) -> usize) {
    let mut bytes = fs::read(path).unwrap();
    let at = at(bytes.len());
    bytes[at] ^= 0x10;
    fs::write(path, bytes).unwrap();
}

fn loose(sandbox: &Sandbox, contents: &str) -> PathBuf {
    sandbox.path(format!(".dsv/objects/{}", dsv::Id::of(contents.as_bytes())))
}

fn report(sandbox: &Sandbox) -> serde_json::Value {
    serde_json::from_str(&sandbox.fails(1, &["fsck", "--json"])).unwrap()
}

fn commit_ids(sandbox: &Sandbox) -> Vec<String> {
    let log = sandbox.json(&["log"]);
    let ids = log.as_array().unwrap().iter();
    ids.map(|commit| commit["id"].as_str().unwrap().to_owned())
        .collect()
}

/// Three versions of `raw/a.csv`, each a delta on the one before, then a commit that replaces it.
fn chained() -> (Sandbox, Vec<String>) {
    let (sandbox, table) = (Sandbox::new(), rows(1, 420));
    let versions: Vec<_> = [400, 410, 420].map(|len| table[..len].concat()).into();
    sandbox.write("other.txt", "untouched");
    for version in &versions {
        sandbox.write("raw/a.csv", version);
        sandbox.commit("grow");
    }
    sandbox.write("raw/a.csv", "replaced");
    sandbox.commit("replace");
    (sandbox, versions)
}

/// One commit of enough files to make a pack, none of which is left in the working tree.
fn packed() -> (Sandbox, PathBuf) {
    let sandbox = Sandbox::new();
    (0..30).for_each(|at| sandbox.write(format!("d/{at}.csv"), rows(at, 20).concat()));
    sandbox.commit("many");
    sandbox.ok(&["rm", "d"]);
    sandbox.commit("none");
    let pack = sandbox.store_files().pop().unwrap();
    assert!(pack.extension().is_some_and(|ending| ending == "pack"));
    (sandbox, pack)
}

#[test]
fn a_flipped_base_is_traced_to_commits_and_paths_and_a_good_copy_heals_them() {
    let (sandbox, versions) = chained();
    assert!(sandbox.ok(&["fsck"]).contains("no damage"));
    flip(&loose(&sandbox, &versions[0]), |len| len / 2);

    assert!(sandbox.fails(1, &["checkout", "HEAD~1"]).contains("fsck"));
    assert_eq!(sandbox.read("raw/a.csv"), "replaced");
    let (ids, found) = (commit_ids(&sandbox), report(&sandbox));
    let affected = found["affected"].as_array().unwrap();
    assert_eq!(affected.len(), 3);
    for id in &ids[1..] {
        let entry = affected.iter().find(|entry| entry["commit"] == **id);
        assert_eq!(entry.unwrap()["paths"], serde_json::json!(["raw/a.csv"]));
    }
    let said = sandbox.fails(1, &["fsck", "--repair"]);
    assert!(
        said.contains(&ids[3]) && said.contains("raw/a.csv"),
        "{said}"
    );
    assert!(loose(&sandbox, &versions[0]).exists());

    sandbox.write("copy.csv", &versions[0]);
    sandbox.ok(&["add", "copy.csv"]);
    sandbox.ok(&["fsck"]);
    assert_eq!(sandbox.ok(&["cat", "HEAD~1:raw/a.csv"]), versions[2]);
}

#[test]
fn repair_finds_a_missing_base_even_among_ignored_files() {
    let (sandbox, versions) = chained();
    fs::remove_file(loose(&sandbox, &versions[0])).unwrap();
    assert!(sandbox.fails(1, &["fsck"]).contains("is missing"));
    sandbox.write(".dsvignore", "backup/\n");
    sandbox.write("backup/old.bak", &versions[0]);
    assert!(sandbox.ok(&["fsck", "--repair"]).contains("backup/old.bak"));
    assert_eq!(sandbox.ok(&["cat", "HEAD~1:raw/a.csv"]), versions[2]);
}

#[test]
fn a_pack_gets_its_index_back_from_its_records() {
    let (sandbox, pack) = packed();
    let intact = fs::read(&pack).unwrap();
    for cut in [1, 29, 500, 30 * 35 + 28] {
        fs::write(&pack, &intact[..intact.len() - cut]).unwrap();
        assert_eq!(
            report(&sandbox)["affected"][0]["paths"]
                .as_array()
                .unwrap()
                .len(),
            30
        );
        assert!(
            sandbox
                .ok(&["fsck", "--repair"])
                .contains("rebuilt the index")
        );
        assert_eq!(fs::read(&pack).unwrap(), intact);
    }
}

#[test]
fn half_a_pack_is_salvaged_and_the_remains_are_kept() {
    let (sandbox, pack) = packed();
    let intact = fs::read(&pack).unwrap();
    let half = &intact[..intact.len() / 2];
    fs::write(&pack, half).unwrap();
    sandbox.fails(1, &["fsck", "--repair"]);
    let lost = report(&sandbox)["affected"][0]["paths"]
        .as_array()
        .unwrap()
        .len();
    assert!((10..20).contains(&lost), "{lost}");
    let aside = sandbox.path(".dsv/damaged").join(pack.file_name().unwrap());
    assert_eq!(fs::read(aside).unwrap(), half);

    (0..30).for_each(|at| sandbox.write(format!("found/{at}"), rows(at, 20).concat()));
    sandbox.ok(&["fsck", "--repair"]);
    assert_eq!(
        sandbox.ok(&["cat", "HEAD~1:d/29.csv"]),
        rows(29, 20).concat()
    );
}

#[test]
fn an_empty_state_or_index_is_damage_and_is_rebuilt() {
    let (sandbox, _) = chained();
    let ids = commit_ids(&sandbox);
    sandbox.ok(&["checkout", "-b", "side", "HEAD~2"]);
    sandbox.write("side.txt", "side");
    sandbox.commit("side");
    let side = commit_ids(&sandbox);
    for name in [".dsv/index", ".dsv/state"] {
        sandbox.write(name, "");
        for command in [&["status"][..], &["commit", "-m", "x"], &["fsck"]] {
            assert!(sandbox.fails(1, command).contains(name));
        }
        sandbox.ok(&["fsck", "--repair"]);
        assert_eq!(sandbox.json(&["status"])["clean"], true);
        assert_eq!(commit_ids(&sandbox), side);
    }
    sandbox.ok(&["checkout", &format!("recovered/{}", &ids[0][..10])]);
    assert_eq!(commit_ids(&sandbox), ids);
}

#[test]
fn what_is_left_of_a_dead_commit_is_no_damage_and_gets_no_ref() {
    let (sandbox, _) = chained();
    sandbox.ok(&["config", "reflog.days", "0"]);
    sandbox.write("later.txt", "later");
    sandbox.commit("later");
    let dead = commit_ids(&sandbox).remove(0);
    sandbox.ok(&["reset", "--hard", "HEAD~2"]);
    sandbox.ok(&["branch", "whole", &dead]);
    sandbox.ok(&["branch", "-d", "whole"]);
    fs::remove_file(loose(&sandbox, "replaced")).unwrap();
    sandbox.ok(&["fsck"]);
    for command in [
        &["branch", "back"][..],
        &["tag", "back"],
        &["reset", "--soft"],
        &["merge"],
    ] {
        assert!(
            sandbox
                .fails(1, &[command, &[&dead]].concat())
                .contains("only part")
        );
    }
    sandbox.ok(&["fsck"]);
}

#[test]
fn parity_fits_the_budget_and_undoes_a_lost_block() {
    let sandbox = Sandbox::new();
    for count in [3000, 3050, 3100] {
        sandbox.write("a.csv", rows(1, count).concat());
        sandbox.commit("grow");
    }
    sandbox.fails(2, &["repack", "--parity", "101"]);
    let bare = sandbox.json(&["repack", "--min-storage"])["storage"]
        .as_u64()
        .unwrap();
    sandbox.fails(
        1,
        &[
            "repack",
            "--parity",
            "50",
            "--storage-budget",
            &(bare * 5 / 4).to_string(),
        ],
    );
    let budget = bare * 7 / 2;
    sandbox.ok(&[
        "repack",
        "--parity",
        "50%",
        "--storage-budget",
        &budget.to_string(),
    ]);
    assert!((bare * 3 / 2..=budget).contains(&sandbox.store_bytes()));
    assert_eq!(sandbox.json(&["stats"])["storage"], sandbox.store_bytes());

    fs::remove_file(sandbox.path("a.csv")).unwrap();
    let pack = sandbox.store_files().remove(0);
    let mut bytes = fs::read(&pack).unwrap();
    bytes[4096..8192].fill(0);
    fs::write(&pack, bytes).unwrap();
    flip(&pack, |len| len - 1);
    sandbox.fails(1, &["fsck"]);
    sandbox.fails(1, &["repack"]);
    assert!(
        sandbox
            .ok(&["fsck", "--repair"])
            .contains("from its parity")
    );
    assert_eq!(sandbox.ok(&["cat", "HEAD~2:a.csv"]), rows(1, 3000).concat());
}

#[test]
fn versions_that_are_gone_for_good_can_be_forgotten_and_still_come_back() {
    let (sandbox, versions) = chained();
    flip(&loose(&sandbox, &versions[0]), |len| len / 2);
    assert!(sandbox.fails(1, &["repack"]).contains("raw/a.csv"));
    assert!(
        sandbox
            .fails(1, &["fsck", "--repair"])
            .contains("--forget-lost")
    );
    sandbox.ok(&["fsck", "--repair", "--forget-lost"]);
    sandbox.ok(&["repack"]);
    assert!(
        sandbox
            .fails(1, &["cat", "HEAD~1:raw/a.csv"])
            .contains("pruned")
    );
    sandbox.write("found.csv", &versions[2]);
    sandbox.ok(&["add", "found.csv"]);
    assert_eq!(sandbox.ok(&["cat", "HEAD~1:raw/a.csv"]), versions[2]);
}

#[test]
fn a_lazy_clone_takes_damage_neither_for_an_absent_version_nor_for_a_deletion() {
    let ((origin, _), clone) = (chained(), Sandbox::empty());
    clone.ok(&["clone", "--lazy", origin.root.to_str().unwrap(), "."]);
    clone.write(".dsv/index", "");
    clone.ok(&["fsck", "--repair"]);
    assert_eq!(clone.json(&["status"])["clean"], true);

    clone.write("mine.csv", "the only copy");
    clone.commit("mine");
    clone.ok(&["repack"]);
    fs::remove_file(clone.path("mine.csv")).unwrap();
    let pack = clone.store_files().remove(0);
    let id = blake3::hash(b"the only copy");
    let at = memchr::memmem::rfind(&fs::read(&pack).unwrap(), id.as_bytes());
    flip(&pack, |_| at.unwrap());
    clone.fails(1, &["repack"]);
    clone.ok(&["fsck", "--repair"]);
    assert_eq!(clone.ok(&["cat", "HEAD:mine.csv"]), "the only copy");
}
