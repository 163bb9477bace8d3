use std::hint::black_box;
use std::{panic, thread};

use avalloc::profile::{self, Label, LabelStats};

use crate::pprof::Profile;
use crate::profile::{grow, planted};
use crate::support::{MIB, alone, assert_near};

fn figures(text: &str) -> LabelStats {
    profile::labels().into_iter().find(|label| label.label == text).unwrap()
}

fn live(text: &str) -> usize {
    figures(text).live_bytes as usize
}

/// One block that is large enough to be a sample for certain, and to count as itself.
fn block(label: &str) -> Vec<u8> {
    Label::new(label).in_scope(|| black_box(Vec::with_capacity(32 * MIB)))
}

/// At the default interval 15% is three standard deviations, so this would fail now and then. Here it is six.
#[test]
fn each_tenant_is_measured_across_awaits_workers_and_remote_frees() {
    const TENANTS: [(&str, usize); 3] = [("small", 4000), ("medium", 40_000), ("large", 400_000)];
    alone(&[("AVALLOC_PROFILE_INTERVAL", "128K"), ("AVALLOC_PROFILE_STACKS", "off")], || {
        profile::start();
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(3).build().unwrap();
        let (discard, discarded) = std::sync::mpsc::sync_channel(8);
        let cleaner = thread::spawn(|| Label::new("cleaner").in_scope(|| discarded.into_iter().for_each(drop)));
        let serve = |(tenant, size)| {
            let discard = discard.clone();
            runtime.spawn(Label::new(tenant).instrument(async move {
                let mut held = Vec::new();
                for _ in 0..25 {
                    held.push(planted(size, 2 * MIB));
                    tokio::task::yield_now().await;
                    discard.send(planted(size, 2 * MIB)).unwrap();
                }
                held
            }))
        };
        let tasks: Vec<_> = (0..4).flat_map(|_| TENANTS).map(serve).collect();
        let unlabelled = runtime.spawn(async { planted(32 * MIB, 32 * MIB) });
        let held: Vec<_> = tasks.into_iter().map(|task| runtime.block_on(task).unwrap()).collect();
        let _unlabelled = runtime.block_on(unlabelled).unwrap();
        drop(discard);
        cleaner.join().unwrap();

        for (tenant, size) in TENANTS {
            let (found, expected) = (figures(tenant), 100 * (2 * MIB / size * size));
            assert_near(found.live_bytes as usize, expected, expected * 15 / 100);
            assert_near(found.allocated_bytes as usize, 2 * expected, 2 * expected * 15 / 100);
            assert!((MIB..6 * MIB).contains(&(found.live_error_bytes as usize)), "{found:?}");
            assert!(found.allocated_error_bytes > found.live_error_bytes, "{found:?}");
        }
        assert_near(live(""), 32 * MIB, 2 * MIB);
        assert!(figures("cleaner").allocated_bytes < MIB as u64 && Profile::now().locations.is_empty());
        drop(held);
        assert!(TENANTS.iter().all(|(tenant, _)| live(tenant) < 2 * MIB), "{:?}", profile::labels());
    });
}

#[test]
fn scopes_nest_survive_a_panic_and_stay_on_their_thread() {
    let (outer, inner, none) = (Label::new("outer"), Label::new("inner"), Label::new(""));
    outer.in_scope(|| {
        assert_eq!(inner.in_scope(Label::current).as_str(), "inner");
        assert_eq!(none.in_scope(Label::current), none);
        assert!(panic::catch_unwind(|| inner.in_scope(|| panic::resume_unwind(Box::new(())))).is_err());
        assert_eq!(thread::spawn(Label::current).join().unwrap(), none);
        assert_eq!(
            avalloc::measure(|| (Label::current(), Label::new("new"))),
            ((outer, Label::new("new")), Default::default())
        );
    });
    assert_eq!(Label::current(), none);
}

#[test]
fn a_block_keeps_its_label_when_it_is_resized_under_another() {
    alone(&[], || {
        assert!(profile::labels().is_empty());
        profile::start();
        let mut buffer = block("first");
        Label::new("second").in_scope(|| grow(&mut buffer, 96 * MIB));
        assert_eq!((profile::labels()[0].label, live("first"), live("second")), ("first", 96 * MIB, 0));
        Label::new("second").in_scope(|| buffer.shrink_to(40 * MIB));
        assert_eq!((live("first"), live("second")), (40 * MIB, 0));
    });
}

#[test]
fn labels_past_the_limits_fall_under_one() {
    alone(&[], || {
        profile::start();
        let longest = "é".repeat(64);
        assert_eq!(
            [&*longest, &format!("{longest}x")].map(|text| Label::new(text).as_str()),
            [&*longest, "(overflow)"]
        );
        let make = || (0..3000).map(|number| Label::new(&number.to_string())).collect::<Vec<_>>();
        let [mine, theirs] = thread::scope(|scope| [scope.spawn(make), scope.spawn(make)].map(|it| it.join().unwrap()));
        assert!(mine == theirs && mine[1022].as_str() == "1022");
        assert!(mine[1023..].iter().all(|&label| label == Label::new("(overflow)")));
        let _held = ["5", "late", "later"].map(block);
        assert_eq!((profile::labels().len(), live("5"), live("(overflow)")), (1024 + 2, 32 * MIB, 64 * MIB));
    });
}

#[test]
fn a_labels_text_stays_text_in_every_output() {
    const TEXT: &str = "</title><script>a;b 7\"} 1\n\0é\\";
    alone(&[], || {
        profile::start();
        let _held = Label::new(TEXT).in_scope(|| planted(32 * MIB, 32 * MIB));
        let profile = Profile::now();
        assert_near(profile.labelled(TEXT, "inuse_space"), 32 * MIB, MIB);
        profile.assert("planted", "inuse_space", 32 * MIB);
        let svg = profile::flame_graph().unwrap();
        assert!(svg.contains("&lt;/title&gt;&lt;script&gt;a;b 7") && !svg.contains("<script>a") && !svg.contains('\0'));

        #[cfg(feature = "serde")]
        assert_eq!(serde_json::to_value(profile::labels()).unwrap()[0]["label"], TEXT);
        #[cfg(feature = "metrics")]
        {
            let prometheus = metrics_exporter_prometheus::PrometheusBuilder::new().install_recorder().unwrap();
            profile::labels().iter().for_each(LabelStats::publish_metrics);
            let escaped = "</title><script>a;b 7\\\"} 1\\n\0é\\\\";
            let line = format!("avalloc_label_live_bytes{{label=\"{escaped}\"}} {}", live(TEXT));
            assert!(prometheus.render().lines().any(|found| found == line), "{}", prometheus.render());
        }
    });
}

fn live_bytes(label: &str) -> usize {
    profile::labels().iter().find(|it| it.label == label).map_or(0, |it| it.live_bytes as usize)
}

#[test]
fn moved_blocks_keep_their_label() {
    alone(&[("AVALLOC_PROFILE_INTERVAL", "16K")], || {
        profile::start();
        let mut cache = Label::new("acme").in_scope(|| vec![vec![1_u8; 1000]; 20_000]);
        let before = live_bytes("acme");
        Label::new("compactor").in_scope(|| cache.iter_mut().for_each(avalloc::defrag::relocate));
        assert_near(live_bytes("acme"), before, 1);
        assert!(before > 15 * MIB && live_bytes("compactor") == 0);
        drop(cache);
        assert_eq!(live_bytes("acme"), 0);
    });
}

#[test]
fn blocks_that_c_moves_keep_their_label_whatever_alignment_they_happen_to_have() {
    use avalloc::__internal::{relocate, sizeless};

    alone(&[("AVALLOC_PROFILE_INTERVAL", "1")], || {
        profile::start();
        let mut blocks = Vec::with_capacity(3400);
        Label::new("acme").in_scope(|| blocks.extend((0..3400).map(|_| sizeless::alloc(5000, 16).unwrap())));
        let (mut all, mut moved) = ([0; 2], [0; 2]);
        // SAFETY: each block is either freed or moved, once.
        unsafe {
            blocks.chunks(17).flat_map(|chunk| &chunk[1..]).for_each(|block| sizeless::free(block.as_ptr()));
            avalloc::trim();
            for &block in blocks.iter().step_by(17) {
                let is_aligned = usize::from(block.addr().get() % 32 == 0);
                all[is_aligned] += 1;
                moved[is_aligned] += usize::from(relocate(block) != block);
            }
        }
        assert!(all[1] > 0 && moved[0] * 2 >= all[0] && moved[1] * 2 > all[1], "moved {moved:?} of {all:?}");
        assert_eq!(live_bytes("acme"), 200 * 5000);
    });
}

#[test]
#[cfg(feature = "budget")]
fn a_budgets_name_is_a_label_and_children_leave_room_for_others() {
    use avalloc::budget::Budget;

    alone(&[], || {
        let tenant = Budget::new("acme", usize::MAX);
        let block = || std::hint::black_box(Vec::<u8>::with_capacity(16 * MIB));
        let early = tenant.in_scope(block);
        profile::start();
        let held = Label::new("outer").in_scope(|| {
            let in_query = tenant.child("query", usize::MAX).in_scope(|| (block(), Label::current()));
            assert_eq!([in_query.1.as_str(), Label::current().as_str()], ["query", "outer"]);
            [in_query.0, tenant.in_scope(block), tenant.in_scope(|| Label::new("inner").in_scope(block))]
        });
        assert_eq!(["outer", "query", "acme", "inner"].map(live_bytes), [0, 16 * MIB, 16 * MIB, 16 * MIB]);
        assert_eq!(tenant.used_bytes(), 64 * MIB);

        let label_of = |budget: Budget| budget.in_scope(Label::current).as_str();
        let labels: Vec<_> = (0..2000).map(|index| label_of(tenant.child(index.to_string(), MIB))).collect();
        assert_eq!([labels[0], labels[1999], label_of(Budget::new("globex", MIB))], ["0", "acme", "globex"]);

        profile::stop();
        drop((early, held));
        assert_eq!(tenant.used_bytes(), 0);
    });
}
