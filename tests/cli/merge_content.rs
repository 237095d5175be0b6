//! Merging inside files, through `dsv merge`.

use crate::sandbox::Sandbox;

/// A repository on `main`, whose file `name` went from `base` to `ours` here and to `theirs` on `side`.
fn diverged(name: &str, [base, ours, theirs]: [&str; 3]) -> Sandbox {
    let repo = Sandbox::new();
    repo.write(name, base);
    repo.commit("base");
    repo.ok(&["checkout", "-b", "side"]);
    repo.write(name, theirs);
    repo.commit("theirs");
    repo.ok(&["checkout", "main"]);
    repo.write(name, ours);
    repo.commit("ours");
    repo
}

#[test]
fn cells_and_new_rows_merge_and_untouched_rows_keep_their_bytes() {
    let table = |rows: &str| format!("\u{feff}id;a;b\r\n\"1\";\"x\"; 1,50\r\n{rows}");
    let repo = diverged(
        "t.csv",
        [
            &table("2;p;q\r\n"),
            &table("2;P;q\r\n3;o;o\r\n"),
            &table("2;p;Q\r\n4;t;t\r\n"),
        ],
    );
    repo.ok(&["merge", "side"]);
    assert_eq!(repo.read("t.csv"), table("2;P;Q\r\n3;o;o\r\n4;t;t\r\n"));
    assert_eq!(repo.json(&["status"])["clean"], true);
}

#[test]
fn text_merges_by_line() {
    let repo = diverged("notes.md", ["a\nb\nc\n", "A\nb\nc\n", "a\nb\nc\nd"]);
    repo.ok(&["merge", "side"]);
    assert_eq!(repo.read("notes.md"), "A\nb\nc\nd");
}

#[test]
fn a_collision_names_its_cell_and_a_side_can_be_picked() {
    let versions = ["id,v\n1,a\n2,b\n", "id,v\n1,x\n2,b\n", "id,v\n1,y\n2,c\n"];
    let repo = diverged("t.csv", versions);
    let said = repo.fails(1, &["merge", "side"]);
    assert!(
        said.contains("row id=1, column v: ours 'x', theirs 'y' (was 'a')"),
        "{said}"
    );
    assert_eq!(repo.read("t.csv"), versions[1]);
    repo.ok(&["checkout", "--theirs", "t.csv"]);
    repo.commit("merged");
    assert_eq!(repo.ok(&["cat", "HEAD:t.csv"]), versions[2]);
}

#[test]
fn a_given_key_decides_which_rows_are_the_same() {
    let repo = diverged(
        "t.csv",
        [
            "id,code\n1,a\n",
            "id,code\n1,a\n2,b\n",
            "id,code\n1,a\n2,c\n",
        ],
    );
    assert!(repo.fails(1, &["merge", "side"]).contains("row id=2"));
    repo.ok(&["merge", "--abort"]);
    repo.ok(&["merge", "side", "--key", "code"]);
    assert_eq!(repo.read("t.csv"), "id,code\n1,a\n2,b\n2,c\n");
}
