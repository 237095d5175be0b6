//! The command reference is generated from `--help`, so it cannot drift from the binary.

use std::fmt::Write;

use crate::sandbox::Sandbox;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/commands.md");

/// Appends the help of one command and of those below it.
fn describe(sandbox: &Sandbox, words: &[&str], page: &mut String) {
    let help = sandbox.ok(&[words, &["-h"]].concat());
    let is_shown = |section: &&str| words.is_empty() || !section.starts_with("Global options:");
    let sections: Vec<&str> = help.trim_end().split("\n\n").filter(is_shown).collect();
    let title = [&["dsv"], words].concat().join(" ");
    writeln!(
        page,
        "\n## {title}\n\n```text\n{}\n```",
        sections.join("\n\n")
    )
    .unwrap();
    let listed = sections
        .iter()
        .filter_map(|section| section.strip_prefix("Commands:\n"))
        .flat_map(str::lines);
    let names = listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next());
    assert!(
        words.len() > 1 || help.contains("Example"),
        "`{title} --help` has no example"
    );
    names
        .filter(|&name| name != "help")
        .for_each(|name| describe(sandbox, &[words, &[name]].concat(), page));
}

#[test]
fn the_command_reference_is_current() {
    let mut page = String::from("# Commands\n\nThis page is generated from `--help`.\n");
    describe(&Sandbox::empty(), &[], &mut page);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(PAGE, &page).unwrap();
    }
    assert!(
        std::fs::read_to_string(PAGE).unwrap() == page,
        "run `UPDATE_DOCS=1 cargo test --test cli reference`"
    );
}
