//! Repositories written by earlier releases keep opening. The fixtures are never regenerated.

use std::collections::BTreeSet;

use crate::sandbox::{Sandbox, snapshot};

/// A working folder whose `.dsv` is a copy of the fixture.
fn opened(name: &str) -> Sandbox {
    let repo = Sandbox::empty();
    let fixture = std::path::Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("fixtures")
        .join(name);
    for (path, (_, bytes)) in snapshot(&fixture)
        .into_iter()
        .filter(|(_, (kind, _))| *kind != 'd')
    {
        repo.write(std::path::Path::new(".dsv").join(path), bytes);
    }
    repo
}

/// Reads every version that is not pruned, checks it against its id, and counts them.
fn read_everything(repo: &Sandbox) -> usize {
    let mut seen = BTreeSet::new();
    for revision in ["main", "main^1", "side", "v1", "v1~1", "v1~2"] {
        for path in repo
            .json(&["ls", revision])
            .as_array()
            .unwrap()
            .iter()
            .filter(|path| path["mode"] != "folder")
        {
            let id = path["id"].as_str().unwrap();
            if seen.insert(id.to_owned()) {
                let bytes = repo.bytes(&[
                    "cat",
                    &format!("{revision}:{}", path["path"].as_str().unwrap()),
                ]);
                assert_eq!(blake3::hash(&bytes).to_hex().as_str(), id);
            }
        }
    }
    seen.len()
}

#[test]
fn format_1_opens_whole() {
    let repo = opened("format-1");
    // The reflog would otherwise expire as the fixture ages.
    repo.ok(&["config", "reflog.days", "1000000"]);
    repo.ok(&["fsck"]);
    assert_eq!(repo.json(&["log"]).as_array().unwrap().len(), 56);
    assert_eq!(repo.json(&["reflog"]).as_array().unwrap().len(), 58);
    let stats = repo.json(&["stats"]);
    let forms: BTreeSet<_> = stats["forms"]
        .as_array()
        .unwrap()
        .iter()
        .map(|form| form["name"].as_str().unwrap())
        .collect();
    assert!(
        ["container", "delta", "raw", "table", "zstd"]
            .iter()
            .all(|form| forms.contains(form)),
        "{forms:?}"
    );
    assert_eq!(read_everything(&repo), 15);
    assert!(
        repo.fails(1, &["cat", "v1~51:counter"])
            .contains("was pruned on 2026-12-20")
    );
    assert_eq!(
        repo.json(&["status"])["staged"],
        serde_json::json!(["staged.txt"])
    );
    repo.ok(&["restore", "."]);
    assert_eq!(repo.read("staged.txt"), "staged\n");
    assert_eq!(repo.snapshot()[std::path::Path::new("run.sh")].0, 'x');
    repo.ok(&["commit", "-m", "later"]);
    repo.ok(&["repack"]);
    repo.ok(&["fsck"]);
}
