//! Lazy clones, and repacking a remote for them.

use super::place::{Place, User, noise, table};

#[test]
fn a_read_fetches_its_chain_once() {
    let place = Place::served();
    let (ann, web) = (place.author(), place.web());
    for version in 0..8 {
        ann.write("noise", noise(version as u8, 30_000));
        ann.commit_table(version);
    }
    ann.ok(&["push"]);
    let bob = place.clone(&["--lazy"]);
    web.count();
    assert_eq!(bob.ok(&["cat", "HEAD:data.csv"]), table(7));
    let (read, everything) = (web.count(), ann.store_bytes() as usize);
    assert!(
        read.requests == 1 && read.down < everything - 8 * 30_000,
        "{read:?}"
    );

    bob.ok(&["export", "HEAD~3", "../out"]);
    let export = web.count();
    assert!(export.requests == 1 && export.down < 30_100, "{export:?}");
    assert_eq!(bob.read("../out/data.csv"), table(4));

    web.inject(|_, _| None);
    assert_eq!(bob.ok(&["cat", "HEAD~1:data.csv"]), table(6));
    let said = bob.refused(&["cat", "HEAD:noise"]);
    assert!(
        said.contains(&place.url) && !said.contains("fsck"),
        "{said}"
    );

    web.heal();
    for file in walkdir::WalkDir::new(bob.path(".dsv/fetched"))
        .into_iter()
        .flatten()
    {
        if file.file_type().is_file() {
            std::fs::write(
                file.path(),
                vec![0; file.metadata().unwrap().len() as usize],
            )
            .unwrap();
        }
    }
    assert_eq!(bob.ok(&["cat", "HEAD:data.csv"]), table(7));
}

#[test]
fn many_files_take_one_request() {
    let place = Place::served();
    let ann = place.author();
    (0..300).for_each(|number| ann.write(format!("{}/{number}", number % 7), number.to_string()));
    ann.commit("many");
    ann.ok(&["push"]);
    let bob = place.clone(&["--lazy"]);
    place.web().count();
    bob.ok(&["checkout", "main"]);
    assert_eq!(place.web().count().requests, 1);
    assert!(bob.snapshot() == ann.snapshot());
}

#[test]
fn a_range_of_a_large_file_fetches_only_its_segments() {
    let place = Place::served();
    let (ann, web, mut file) = (place.author(), place.web(), noise(3, 20 << 20));
    ann.write("big", &file);
    ann.commit("first");
    file[9 << 20..][..6].copy_from_slice(b"edited");
    ann.write("big", &file);
    ann.commit("second");
    ann.ok(&["push"]);
    let bob = place.clone(&["--lazy"]);
    web.count();
    assert_eq!(bob.ok(&["cat", "HEAD:big", "--range", "9MiB:6"]), "edited");
    assert!(web.count().down < (2 << 20) + 5000);

    bob.ok(&["checkout", "--", "big"]);
    assert!(web.count().down < (18 << 20) + 5000);
    assert!(std::fs::read(bob.path("big")).unwrap() == file);

    file[100] ^= 1;
    bob.write("big", &file);
    bob.commit("third");
    assert!(bob.figure(&["push"], "bytes_sent") < 5000);
    ann.ok(&["pull"]);
    assert!(std::fs::read(ann.path("big")).unwrap() == file);
}

#[test]
fn files_that_were_never_written_are_not_deleted() {
    let place = Place::folder();
    let ann = place.author();
    ann.write("a/one", "1");
    ann.commit_file("b/two", "2");
    ann.ok(&["push"]);
    let bob = place.clone(&["--lazy"]);
    assert!(bob.snapshot().is_empty());
    assert_eq!(bob.json(&["status"])["clean"], true);
    bob.ok(&["checkout", "-b", "work"]);
    bob.ok(&["checkout", "--", "a"]);
    bob.commit_file("mine", "m");

    ann.write("a/one", "11");
    ann.write("b/two", "22");
    ann.commit_file("b/three", "3");
    ann.ok(&["push"]);
    bob.ok(&["pull", "origin", "main"]);
    assert_eq!(bob.read("a/one"), "11");
    assert!(!bob.path("b").exists());
    assert_eq!(bob.json(&["status"])["clean"], true);

    std::fs::remove_dir_all(bob.path("a")).unwrap();
    bob.ok(&["commit", "-a", "-m", "drop one"]);
    bob.ok(&["push", "origin", "work:main"]);
    ann.ok(&["pull"]);
    assert!(!ann.path("a/one").exists());
    assert_eq!(ann.read("b/two") + &ann.read("mine"), "22m");
    bob.ok(&["checkout", "HEAD"]);
    assert!(bob.snapshot() == ann.snapshot());
}

#[test]
fn absent_data_is_not_lost_but_lost_data_is() {
    let place = Place::served();
    place.author_of(3);
    let bob = place.clone(&["--lazy"]);
    bob.commit_file("mine.csv", &table(9));
    let mine = bob.path(format!(".dsv/objects/{}", dsv::Id::of(table(9).as_bytes())));
    let kept = std::fs::read(&mine).unwrap();
    std::fs::remove_file(&mine).unwrap();
    assert!(bob.fails(1, &["fsck"]).contains("mine.csv"));
    std::fs::write(&mine, kept).unwrap();

    place.web().count();
    for command in [
        &["fsck"][..],
        &["repack"],
        &["stats"],
        &["fsck", "--repair"],
    ] {
        bob.ok(command);
    }
    assert_eq!(place.web().count().requests, 0);
    assert_eq!(bob.ok(&["cat", "HEAD~2:data.csv"]), table(1));

    // A push elsewhere fetches what it must send.
    let backup = Place::folder();
    bob.ok(&["remote", "add", "backup", &backup.url]);
    bob.ok(&["push", "backup"]);
    assert_eq!(backup.clone(&[]).ok(&["cat", "HEAD~3:data.csv"]), table(0));

    assert!(
        bob.refused(&["remote", "remove", "origin"])
            .contains("--complete")
    );
    bob.ok(&["fetch", "--complete", "origin"]);
    bob.ok(&["remote", "remove", "origin"]);
    bob.ok(&["fsck"]);
    assert_eq!(bob.ok(&["cat", "HEAD:data.csv"]), table(2));
}

#[test]
fn a_repack_for_the_network_bounds_every_download() {
    let place = Place::served();
    let ann = place.author();
    // Each version replaces a quarter of the file, so a long chain is several times a whole one.
    let version = |number: u8| {
        (number..number + 4)
            .flat_map(|seed| noise(seed, 5000))
            .collect::<Vec<_>>()
    };
    for number in 0..7 {
        ann.write("log", version(number));
        ann.commit("next");
    }
    ann.ok(&["push"]);
    let dearest = || {
        let read = |back: u8| {
            let bob: User = place.clone(&["--lazy"]);
            place.web().count();
            assert!(bob.bytes(&["cat", &format!("HEAD~{back}:log")]) == version(6 - back));
            place.web().count().down
        };
        (0..7).map(read).max().unwrap()
    };
    assert!(dearest() > 33_000);
    let parts = place.parts();
    assert!(
        ann.refused(&["remote", "repack", "origin", "--max-recreation", "10kB"])
            .contains("hint:")
    );
    ann.ok(&[
        "remote",
        "repack",
        "origin",
        "--max-recreation",
        "33kB",
        "--dry-run",
    ]);
    assert_eq!(place.parts(), parts);
    ann.ok(&["remote", "repack", "origin", "--max-recreation", "33kB"]);
    assert!(dearest() <= 33_000);
    assert!(parts.iter().all(|part| !part.exists()));
}

#[test]
fn a_push_during_a_repack_of_the_remote_is_kept() {
    let place = Place::served();
    let owner = place.author_of(2);
    let bob = place.clone(&[]);
    bob.commit_table(2);
    let bob = std::sync::Mutex::new(Some(bob));
    place.web().inject(move |request, server| {
        let bob = bob
            .lock()
            .unwrap()
            .take_if(|_| request.is("PUT", "manifest"));
        bob.inspect(|bob| _ = bob.ok(&["push"]));
        Some(server(request))
    });
    owner.ok(&["remote", "repack"]);
    assert_eq!(place.clone(&[]).read("data.csv"), table(2));
}
