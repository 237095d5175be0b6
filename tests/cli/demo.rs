//! `dsv demo`.

use crate::sandbox::Sandbox;

#[test]
fn the_demo_shows_the_trade_off_and_leaves_nothing_behind() {
    let sandbox = Sandbox::empty();
    let mut demo = sandbox.command(&["demo", "--commits", "12", "--rows", "80"]);
    let output = demo.env("TMPDIR", &sandbox.root).output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let said = String::from_utf8(output.stdout).unwrap();
    let depth = |goal: &str| -> u32 {
        let row = said.lines().find(|row| row.contains(goal)).unwrap();
        row.split_whitespace().nth_back(2).unwrap().parse().unwrap()
    };
    assert!(depth("--min-recreation") < depth("--min-storage"), "{said}");
    assert!(depth("--max-depth 3") <= 3, "{said}");
    assert!(sandbox.snapshot().is_empty());
}
