//! `dsv stats --html`.

use crate::sandbox::{Sandbox, rows};

fn page(repo: &Sandbox) -> String {
    repo.ok(&["stats", "--html", "../page.html"]);
    repo.read("../page.html")
}

#[test]
fn the_page_draws_every_version_and_its_commands_work() {
    let (repo, table) = (Sandbox::new(), rows(1, 300));
    assert!(page(&repo).contains("0 commits with 0 file versions"));
    for version in 0..5 {
        repo.write("t.csv", table[..200 + 20 * version].concat());
        repo.commit("more");
    }
    let store = repo.store_files();
    let page = page(&repo);
    assert_eq!(repo.store_files(), store);
    assert_eq!(page.matches(" stored as ").count(), 5);
    assert_eq!(page.matches(">Today</text>").count(), 2);
    let commands = page
        .split("class=\"command\">dsv ")
        .skip(1)
        .map(|rest| rest.split_once('<').unwrap().0);
    let sizes: Vec<u64> = commands
        .map(|command| {
            repo.ok(&command.split(' ').collect::<Vec<_>>());
            repo.store_bytes()
        })
        .collect();
    assert!(
        sizes.len() > 1 && sizes[0] < sizes[sizes.len() - 1],
        "{sizes:?}"
    );
}

#[test]
fn names_and_messages_stay_text() {
    let repo = Sandbox::new();
    repo.write("<img src=x onerror='a'>&amp;.csv", "x");
    repo.commit("</title></svg><script>alert(\"b\")</script>\x1b");
    let page = page(&repo);
    assert!(
        page.contains("&#60;img src=x onerror=&#39;a&#39;&#62;&#38;amp;.csv")
            && page.contains("&#60;script&#62;")
    );
    for markup in ["<img", "<script", "\x1b", "href", "url(", "NaN"] {
        assert!(!page.contains(markup), "{markup}");
    }
    assert!(
        repo.fails(1, &["stats", "--html", "no/such/folder.html"])
            .contains("cannot write")
    );
}
