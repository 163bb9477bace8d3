//! Sampled guard pages, with planted bugs.

use std::alloc::{Layout, alloc, alloc_zeroed, dealloc, realloc};
use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::{env, fs, mem, ptr, thread};

use avalloc::settings;

use crate::process::{self, KIB, MIB, Random};

/// Runs `bug` in a process of its own, once for each of `sizes`, which `signal` must end. Returns what each printed.
fn crashes<const COUNT: usize>(setting: &str, signal: c_int, sizes: [usize; COUNT], bug: fn(usize)) -> [String; COUNT] {
    if let Ok(size) = env::var("TEST_SIZE") {
        // SAFETY: it only forbids a core file.
        unsafe { libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 }) };
        // Only now, or the harness's own blocks could take every slot.
        assert!(setting != "all" || settings::set_guard_interval(Some(1)));
        bug(size.parse().unwrap());
        std::process::exit(0);
    }
    sizes.map(|size| {
        let output = process::child()
            .envs((setting != "all").then_some(("AVALLOC_GUARD", setting)))
            .env("TEST_SIZE", size.to_string())
            .output()
            .unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.signal(), Some(signal), "{size}: {stderr}");
        stderr
    })
}

/// Expects for each size a report with this bug and offset, and with these events, each in its function.
fn assert_reported(name: &str, offset: fn(usize) -> isize, events: &[(&str, &str)], bug: fn(usize)) {
    const SIZES: [usize; 3] = [13, 4096, 16_000];
    for (report, size) in crashes("all", libc::SIGABRT, SIZES, bug).iter().zip(SIZES) {
        let mut lines = report.lines().skip_while(|line| !line.starts_with(&format!("avalloc: {name} at 0x")));
        let place = format!("offset {} in a block of {size} bytes", offset(size));
        assert!(lines.next().is_some_and(|line| line.ends_with(&place)), "{report}");
        for (event, function) in events {
            assert!(lines.any(|line| line.starts_with(&format!("{event} by thread "))), "{report}");
            let stack: Vec<_> = lines.clone().take_while(|line| line.starts_with(' ')).collect();
            assert!(stack.iter().take(4).any(|frame| frame.contains(function)), "{event}: {report}");
            // On aarch64, an access in a function that makes no call has only two frames.
            assert!(stack.len() > 4 || cfg!(target_arch = "aarch64"), "{event}: {report}");
        }
    }
}

fn bytes(size: usize) -> Layout {
    Layout::array::<u8>(size).unwrap()
}

#[inline(never)]
fn make(size: usize) -> *mut u8 {
    // SAFETY: no size is zero.
    black_box(unsafe { alloc(bytes(size)) })
}

#[inline(never)]
fn release(block: *mut u8, size: usize) {
    // SAFETY: none, on purpose.
    unsafe { dealloc(block, bytes(size)) };
    black_box(());
}

#[inline(never)]
fn peek(place: *mut u8) {
    // SAFETY: none, on purpose.
    black_box(unsafe { place.read_volatile() });
}

const MADE: (&str, &str) = ("allocated", "guards::make");
const RELEASED: (&str, &str) = ("freed", "guards::release");
const PEEKED: (&str, &str) = ("accessed", "guards::peek");

#[test]
fn a_use_after_free_is_reported_long_after_another_thread_freed_the_block() {
    assert_reported(
        "use after free",
        |_| 5,
        &[PEEKED, RELEASED, MADE],
        |size| {
            let block = make(size).expose_provenance();
            thread::spawn(move || release(ptr::with_exposed_provenance_mut(block), size)).join().unwrap();
            (0..200).for_each(|_| release(make(size), size));
            // Stopping a profile must not stop the guards.
            assert!(avalloc::profile::start() && avalloc::profile::stop());
            peek(ptr::with_exposed_provenance_mut(block + 5));
        },
    );
}

#[test]
fn a_read_one_past_the_end_is_reported() {
    assert_reported(
        "buffer overflow",
        |size| size as isize,
        &[PEEKED, MADE],
        |size| peek(make(size).wrapping_add(size)),
    );
}

#[test]
fn a_write_before_the_start_is_reported_at_the_latest_by_the_free() {
    assert_reported(
        "buffer underflow",
        |_| -1,
        &[MADE],
        |size| {
            let block = make(size);
            // SAFETY: none, on purpose.
            unsafe { block.wrapping_sub(1).write_volatile(0) };
            release(block, size);
        },
    );
}

#[test]
fn a_double_free_is_reported_with_other_frees_between() {
    let events = [("passed to the allocator", "guards::release"), RELEASED, MADE];
    assert_reported(
        "double free",
        |_| 0,
        &events,
        |size| {
            let (first, second) = (make(size), make(size));
            assert!(avalloc::profile::start() && avalloc::profile::stop());
            [first, second, first].into_iter().for_each(|block| release(block, size));
        },
    );
}

#[test]
fn the_default_interval_finds_a_bug_in_a_grown_block() {
    let [report] = crashes("on", libc::SIGABRT, [100], |size| {
        for _ in 0..100_000_000 {
            // SAFETY: the block is live, and has that layout.
            let block = unsafe { realloc(make(8), bytes(8), size) };
            peek(block.wrapping_add(size));
            release(block, size);
        }
    });
    assert!(report.contains("buffer overflow") && report.contains("block of 100 bytes"), "{report}");
}

#[test]
fn blocks_that_live_for_ever_leave_slots_for_others() {
    assert_reported(
        "buffer overflow",
        |size| size as isize,
        &[PEEKED, MADE],
        |size| {
            (0..1000).for_each(|_| _ = make(24));
            peek(make(size).wrapping_add(size));
        },
    );
}

#[test]
fn a_stack_overflow_is_still_rusts_to_report() {
    fn recurse(depth: usize) -> usize {
        if black_box(true) { recurse(depth + 1) + black_box([depth; 50])[7] } else { 0 }
    }
    let [report] =
        crashes("all", libc::SIGABRT, [8], |size| _ = thread::spawn(move || recurse(make(size).addr())).join());
    assert!(report.contains("has overflowed its stack") && !report.contains("avalloc"), "{report}");
}

#[test]
fn any_other_bad_access_ends_the_process_as_it_did() {
    let [report] = crashes("all", libc::SIGSEGV, [8], |size| {
        make(size);
        peek(ptr::without_provenance_mut(size));
    });
    assert!(!report.contains("avalloc"), "{report}");
}

/// As a runtime with a collector or a sandbox does: it mends its own faults, and passes the others on.
#[test]
fn a_handler_that_comes_later_gets_its_own_faults_and_may_pass_others_back() {
    type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);
    static PAGE: AtomicUsize = AtomicUsize::new(0);
    static BEFORE: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn mend(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
        // SAFETY: the arguments are the kernel's, and the handler before took them too.
        unsafe {
            if (*info).si_addr().addr() != PAGE.load(SeqCst) {
                return mem::transmute::<usize, Handler>(BEFORE.load(SeqCst))(signal, info, context);
            }
            libc::mprotect((*info).si_addr(), 1, libc::PROT_READ);
        }
    }
    fn with_mender(size: usize) -> *mut u8 {
        make(size);
        // SAFETY: the page is ours, and the handler is sound.
        unsafe {
            let page = libc::mmap(ptr::null_mut(), 1, libc::PROT_NONE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0);
            PAGE.store(page.addr(), SeqCst);
            let (mut action, mut before): (libc::sigaction, libc::sigaction) = mem::zeroed();
            (action.sa_sigaction, action.sa_flags) = (mend as Handler as usize, libc::SA_SIGINFO);
            libc::sigaction(libc::SIGSEGV, &raw const action, &raw mut before);
            BEFORE.store(before.sa_sigaction, SeqCst);
            let block = make(size);
            peek(page.cast());
            eprintln!("mended");
            block
        }
    }
    let [report] =
        crashes("all", libc::SIGSEGV, [8], |size| peek(ptr::without_provenance_mut(with_mender(size).addr() % 8)));
    assert!(report.ends_with("mended\n") || report.contains("qemu"), "{report}");
}

#[test]
fn handlers_that_a_program_sets_for_a_moment_do_not_end_the_reports() {
    extern "C" fn ignore(_: c_int) {}
    extern "C" fn leave(_: c_int) {
        std::process::exit(0);
    }
    let [report] = crashes("all", libc::SIGABRT, [100], |size| {
        // SAFETY: the handlers are sound.
        let set = |handler: usize| unsafe { libc::signal(libc::SIGSEGV, handler) };
        for _ in 0..20 {
            let before = set(ignore as *const () as usize);
            release(make(size), size);
            set(before);
            release(make(size), size);
        }
        set(leave as *const () as usize);
        release(make(size), size);
        set(set(ignore as *const () as usize));
        peek(make(size).wrapping_add(size));
    });
    assert!(report.contains("buffer overflow"), "{report}");
}

fn mappings() -> usize {
    fs::read_to_string("/proc/self/maps").unwrap().lines().count()
}

#[test]
fn a_correct_program_keeps_its_data_in_bounded_memory_and_mappings() {
    /// Each depth is a call stack of its own.
    #[inline(never)]
    fn zeroed(depth: usize, layout: Layout) -> *mut u8 {
        // SAFETY: no layout is empty.
        black_box(if depth == 0 { unsafe { alloc_zeroed(layout) } } else { zeroed(depth - 1, layout) })
    }
    process::isolated(|| {
        let (mappings_before, mut random) = (mappings(), Random(1));
        assert!(settings::set_guard_interval(Some(1)));
        let mut blocks = vec![(zeroed(0, bytes(1)), bytes(1)); 1];
        let mut most_guarded = 0;
        for round in 0..20_000 {
            let size = 1 + random.below([100, 20 * KIB][round % 2]);
            // SAFETY: each block is live, and has its layout.
            unsafe {
                let layout = Layout::from_size_align(size, 1 << random.below(14)).unwrap();
                let block = zeroed(random.below(20), layout);
                assert!(block.addr() % layout.align() == 0 && *block == 0 && *block.add(size - 1) == 0);
                block.write_bytes(0, size);
                blocks.push((block, layout));
                if blocks.len() > 1000 {
                    let (block, layout) = blocks.swap_remove(random.below(1000));
                    *block = round as u8;
                    let (block, usage) = avalloc::measure(|| realloc(block, layout, size));
                    assert_eq!((*block, usage.allocations, usage.frees), (round as u8, 1, 1));
                    let resized = Layout::from_size_align(size, layout.align()).unwrap();
                    assert_eq!(avalloc::measure(|| dealloc(block, resized)).1.freed_bytes, size as u64);
                }
            }
            if round % 2000 == 1999 {
                let guarded = blocks.iter().filter(|(block, _)| !avalloc::__internal::sizeless::is_ours(*block));
                let sizes: Vec<_> = guarded.map(|(_, layout)| layout.size()).collect();
                most_guarded = most_guarded.max(sizes.len());
                assert!(sizes.len() <= 256 && sizes.iter().sum::<usize>() <= 4 * MIB);
                assert!(mappings() <= mappings_before + 2 * 256 + 40, "{} of {mappings_before}", mappings());
            }
        }
        assert!(most_guarded > 16, "{most_guarded}");
        avalloc::__internal::check_heap().unwrap();
    });
}
