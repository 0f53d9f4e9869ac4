//! The wall time and peak memory of a child process.

use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// What one run of a command cost.
pub(crate) struct Cost {
    pub(crate) wall: Duration,
    pub(crate) peak_bytes: u64,
}

/// Runs `command`, which must succeed.
pub(crate) fn cost_of(command: &mut Command) -> Cost {
    // Linux starts a child's peak at its parent's, so forget ours. Without procfs the figure can only
    // be too high.
    let _ = std::fs::write("/proc/self/clear_refs", "5");

    let started = Instant::now();
    #[expect(clippy::zombie_processes, reason = "`reap` waits for it")]
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut stderr = String::new();
    child.stderr.take().unwrap().read_to_string(&mut stderr).unwrap();
    let (status, usage) = reap(child.id().cast_signed());
    let wall = started.elapsed();
    assert_eq!(status, 0, "{command:?} failed:\n{stderr}");

    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    Cost { wall, peak_bytes: u64::try_from(usage.ru_maxrss).unwrap() * unit }
}

/// Runs a baseline and its rival in turns, so that a machine whose speed drifts slows both alike.
///
/// An untimed first turn brings their input into the page cache.
pub(crate) fn alternate(
    runs: usize,
    mut baseline: impl FnMut() -> Cost,
    mut rival: impl FnMut() -> Cost,
) -> (Vec<Cost>, Vec<Cost>) {
    let mut turn = || (baseline(), rival());
    turn();
    std::iter::repeat_with(turn).take(runs).unzip()
}

/// The highest peak of memory.
pub(crate) fn peak_mebibytes(costs: &[Cost]) -> u64 {
    costs.iter().map(|cost| cost.peak_bytes).max().unwrap().div_ceil(1 << 20)
}

/// The median wall time.
pub(crate) fn median_seconds(costs: &[Cost]) -> f64 {
    let mut times: Vec<_> = costs.iter().map(|cost| cost.wall).collect();
    times.sort();
    (times[(times.len() - 1) / 2] + times[times.len() / 2]).as_secs_f64() / 2.0
}

#[expect(unsafe_code, reason = "the standard library does not report a child's resource usage")]
fn reap(pid: libc::pid_t) -> (libc::c_int, libc::rusage) {
    let mut status = 0;
    // SAFETY: `rusage` consists of integers, for which zero is a valid value.
    let mut usage = unsafe { std::mem::zeroed() };
    // SAFETY: both pointers are to live locals of the types that `wait4` writes.
    let reaped = unsafe { libc::wait4(pid, &raw mut status, 0, &raw mut usage) };
    assert_eq!(reaped, pid, "{}", io::Error::last_os_error());
    (status, usage)
}
