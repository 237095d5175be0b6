//! Networks and remotes that misbehave. The public cases are part of the conformance suite.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use super::place::{Place, SESSION_TOKEN, User, finish, noise, table};
use super::web::{Handler, Message, static_site};

type Fault = fn(&Message, &Handler) -> Option<Message>;

const FAULTS: [Fault; 5] = [unavailable, dropped, cut_off, short_body, wrong_body];

fn unavailable(_: &Message, _: &Handler) -> Option<Message> {
    Some(Message::reply(503, b"busy"))
}

/// The server acts, and its reply is lost.
fn dropped(request: &Message, server: &Handler) -> Option<Message> {
    server(request);
    None
}

fn cut_off(request: &Message, server: &Handler) -> Option<Message> {
    let mut reply = server(request);
    reply.body.truncate(reply.body.len() / 2);
    Some(reply)
}

fn short_body(request: &Message, server: &Handler) -> Option<Message> {
    cut_off(request, server).map(|reply| {
        let len = reply.body.len();
        reply.with("content-length", len)
    })
}

fn wrong_body(request: &Message, server: &Handler) -> Option<Message> {
    let mut reply = server(request);
    let middle = reply.body.len() / 2;
    reply
        .body
        .iter_mut()
        .skip(middle)
        .take(1)
        .for_each(|byte| *byte ^= 1);
    Some(reply)
}

/// Whether a request is for the start of a pack, where file contents are.
fn wants_contents(request: &Message) -> bool {
    request
        .headers
        .get("range")
        .is_some_and(|range| range.starts_with("bytes=5-"))
}

pub fn passing_faults_are_retried(place: &Place) {
    let ann = place.author_of(2);
    let each_request_once = |fault: Fault| {
        let seen = Mutex::new(HashSet::new());
        place.web().inject(move |request, server| {
            let is_first = seen
                .lock()
                .unwrap()
                .insert((request.line.clone(), request.headers.get("range").cloned()));
            if is_first {
                fault(request, server)
            } else {
                Some(server(request))
            }
        });
    };
    for fault in FAULTS {
        each_request_once(fault);
        assert_eq!(place.clone(&[]).read("data.csv"), table(1));
    }
    place.web().heal();
    let lazy = place.clone(&["--lazy"]);
    each_request_once(wrong_body);
    assert_eq!(lazy.ok(&["cat", "HEAD:data.csv"]), table(1));
    for (version, fault) in [(2, unavailable as Fault), (3, dropped)] {
        ann.commit_table(version);
        each_request_once(fault);
        ann.ok(&["push"]);
    }
    place.web().heal();
    assert_eq!(place.clone(&[]).read("data.csv"), table(3));
}

pub fn lasting_faults_are_errors_that_damage_nothing(place: &Place) {
    let ann = place.author_of(1);
    let (bob, before) = (place.clone(&[]), ann.id("HEAD"));
    ann.write("noise", noise(1, 20_000));
    ann.commit("noise");
    place
        .web()
        .inject(|request, server| match request.is("PUT", "packs") {
            true => unavailable(request, server),
            false => Some(server(request)),
        });
    assert!(ann.refused(&["push"]).contains("503"));
    assert_eq!(ann.id("origin/main"), before);
    assert_eq!(bob.figure(&["fetch"], "objects"), 0);
    place.web().heal();
    ann.ok(&["push"]);

    let stored = bob.store_files();
    for fault in FAULTS {
        place
            .web()
            .inject(move |request, server| match wants_contents(request) {
                true => fault(request, server),
                false => Some(server(request)),
            });
        let said = finish(bob.command(&["pull"]).env("DSV_RETRIES", "0"), 1).1;
        assert!(
            said.contains("127.0.0.1") && said.contains("hint:"),
            "{said}"
        );
        assert_eq!(
            (bob.id("origin/main"), bob.store_files()),
            (before.clone(), stored.clone())
        );
    }
    place.web().heal();
    bob.ok(&["pull"]);
    assert!(bob.snapshot() == ann.snapshot());
}

pub fn a_push_whose_reply_is_lost_succeeds(place: &Place) {
    let ann = place.author_of(1);
    ann.commit_table(1);
    let is_first = AtomicBool::new(true);
    place.web().inject(move |request, server| {
        match request.is("PUT", "manifest") && is_first.swap(false, Ordering::SeqCst) {
            true => dropped(request, server),
            false => Some(server(request)),
        }
    });
    assert_eq!(ann.json(&["push"])["updates"][0]["change"], "fast_forward");
    assert_eq!(ann.id("origin/main"), ann.id("HEAD"));
}

pub fn a_clone_survives_a_repack_under_it(place: &Place) {
    let owner = Mutex::new(Some(place.author_of(3)));
    place.web().inject(move |request, server| {
        let owner = owner.lock().unwrap().take_if(|_| wants_contents(request));
        if let Some(owner) = owner {
            owner.ok(&["remote", "repack", "origin"]);
            assert_eq!(server(request).status(), 404);
        }
        Some(server(request))
    });
    let bob = place.clone(&[]);
    assert_eq!(bob.read("data.csv"), table(2));
    bob.ok(&["fsck"]);
}

#[test]
fn transfers_resume_where_they_stopped() {
    let place = Place::served();
    let (ann, web, file) = (place.author(), place.web(), noise(2, 18 << 20));
    ann.write("big", &file);
    ann.commit("big");
    web.inject(|request, server| (!request.is("PUT", "/manifest")).then(|| server(request)));
    ann.refused(&["push"]);
    assert!(web.count().up > file.len());
    web.heal();
    ann.ok(&["push"]);
    assert!(web.count().up < 1000);

    let (bob, clone) = (User::nobody(), ["clone", &place.url, "copy"]);
    web.inject(|request, server| (!wants_contents(request)).then(|| server(request)));
    assert!(bob.refused(&clone).contains("carries on"));
    web.heal();
    assert!(bob.figure(&clone, "bytes_received") < 5 << 20);
    assert!(std::fs::read(bob.path("copy/big")).unwrap() == file);
    let kept = walkdir::WalkDir::new(bob.path("copy/.dsv/fetched"))
        .into_iter()
        .flatten();
    assert!(
        kept.map(|entry| entry.metadata().unwrap().len())
            .sum::<u64>()
            < 50_000
    );
}

#[test]
fn a_stalled_server_is_given_up() {
    let place = Place::served();
    place.web().inject(|_, _| {
        std::thread::sleep(std::time::Duration::from_secs(20));
        None
    });
    let user = User::nobody();
    let mut clone = user.command(&["clone", &place.url, "copy"]);
    assert!(
        finish(clone.envs([("DSV_TIMEOUT", "1"), ("DSV_RETRIES", "0")]), 1)
            .1
            .contains("stalled")
    );
    assert!(!user.path("copy").exists());
}

#[test]
fn no_bent_byte_of_a_remote_gives_wrong_data() {
    let place = Place::folder();
    let ann = place.author();
    ann.commit_file("a/b.txt", &table(0)[..400]);
    ann.commit_file("a/b.txt", &table(0)[..450]);
    ann.ok(&["push"]);
    let (part, mut refusals) = (&place.parts()[0], 0);
    let sound = std::fs::read(part).unwrap();
    for at in (5..sound.len()).step_by(sound.len() / 25) {
        let mut bent = sound.clone();
        bent[at] ^= 0x41;
        std::fs::write(part, bent).unwrap();
        let bob = User::nobody();
        if bob.run(&["clone", &place.url, "."]).status.code() == Some(1) {
            refusals += 1;
        } else {
            assert!(bob.snapshot() == ann.snapshot(), "{at}");
            bob.ok(&["fsck"]);
        }
    }
    assert!(refusals > 20);
}

#[test]
fn local_damage_is_not_pushed() {
    let place = Place::folder();
    let ann = place.author();
    ann.commit_table(0);
    let largest = ann
        .store_files()
        .into_iter()
        .max_by_key(|file| file.metadata().unwrap().len())
        .unwrap();
    let mut bytes = std::fs::read(&largest).unwrap();
    bytes[20_000] ^= 1;
    std::fs::write(largest, bytes).unwrap();
    assert!(ann.refused(&["push"]).contains("dsv fsck"));
    assert!(place.parts().is_empty());
}

#[test]
fn a_static_site_can_be_read_and_not_written() {
    let place = Place::folder();
    let ann = place.author_of(2);
    let site = static_site(place.folder.as_ref().unwrap().parent().unwrap().to_owned());
    let url = site.url() + "/remote";
    let bob = User::clone_of(&url, &["--lazy"]);
    ann.commit_table(2);
    ann.ok(&["push"]);
    bob.ok(&["pull"]);
    assert_eq!(bob.ok(&["cat", "HEAD:data.csv"]), table(2));
    bob.commit_file("new", "new");
    assert!(bob.refused(&["push"]).contains("can only be read"));
    assert!(
        User::nobody()
            .refused(&["clone", &site.url()])
            .contains("no dsv remote")
    );

    site.inject(|request, server| {
        assert!(!request.headers.contains_key("authorization"));
        let mut whole = request.clone();
        whole.headers.remove("range");
        Some(server(&whole))
    });
    assert_eq!(User::clone_of(&url, &[]).read("data.csv"), table(2));

    let elsewhere = static_site(place.folder.clone().unwrap());
    let to = elsewhere.url() + "/manifest";
    site.inject(move |_, _| Some(Message::reply(302, b"").with("location", &to)));
    assert!(bob.refused(&["fetch"]).contains("redirects to"));
    assert_eq!(elsewhere.count().requests, 0);
}

#[test]
fn a_bucket_that_ignores_a_condition_is_refused() {
    for ignored in ["if-match", "if-none-match"] {
        let place = Place::stand_in_for_s3();
        let ann = place.author();
        ann.commit_file("a", "a");
        place.web().inject(move |request, server| {
            let mut plain = request.clone();
            plain.headers.remove(ignored);
            Some(server(&plain))
        });
        assert!(ann.refused(&["push"]).contains("lacks conditional writes"));
        assert!(place.web().count().up < 10);
    }
}

#[test]
fn s3_credentials_come_from_the_user_and_are_never_shown() {
    let place = Place::stand_in_for_s3();
    let ann = place.author_of(1);
    place.web().count();
    assert!(ann.fails(1, &["fetch"]).contains("no AWS credentials"));
    assert_eq!(place.web().count().requests, 0);

    place.web().inject(|request, _| {
        let echo = format!(
            "<Error><Code>SignatureDoesNotMatch</Code>{:?}</Error>",
            request.headers
        );
        assert!(echo.contains(SESSION_TOKEN));
        Some(Message::reply(403, echo.as_bytes()))
    });
    assert!(ann.refused(&["fetch"]).contains("SignatureDoesNotMatch"));

    ann.write(
        "../.aws/credentials",
        "[lab]\naws_access_key_id = lab-id\naws_secret_access_key = dummy\n",
    );
    ann.write("../.aws/config", "[profile lab]\nregion = eu-north-1\n");
    place.web().inject(|request, server| {
        let signed = &request.headers["authorization"];
        (signed.contains("lab-id") && signed.contains("eu-north-1")).then(|| server(request))
    });
    finish(
        ann.0
            .command(&["fetch"])
            .env("HOME", ann.path(".."))
            .env("AWS_PROFILE", "lab"),
        0,
    );

    place.web().inject(|request, server| {
        (!request.headers.contains_key("authorization")).then(|| server(request))
    });
    finish(
        ann.0.command(&["fetch"]).env("AWS_SKIP_SIGNATURE", "true"),
        0,
    );
}
