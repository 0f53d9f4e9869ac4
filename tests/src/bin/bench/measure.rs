//! The time and peak memory of a child process.

use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// What one run of a command cost.
pub(crate) struct Cost {
    pub(crate) wall: Duration,
    /// In the process and in the kernel for it, on all cores together.
    pub(crate) cpu: Duration,
    pub(crate) peak_bytes: u64,
}

impl Cost {
    /// What a process that has run since `started` has cost so far. It needs Linux.
    pub(crate) fn so_far(process: u32, started: Instant) -> Self {
        const TICK: Duration = Duration::from_millis(10);
        let read = |file| std::fs::read_to_string(format!("/proc/{process}/{file}")).unwrap();
        let words_after = |text: &str, mark| -> Vec<_> {
            text.rsplit_once(mark).unwrap().1.split_whitespace().map(str::parse::<u32>).collect()
        };
        let (stat, peak) =
            (words_after(&read("stat"), ")"), words_after(&read("status"), "VmHWM:"));
        Self {
            wall: started.elapsed(),
            cpu: TICK * stat[11..13].iter().flatten().sum::<u32>(),
            peak_bytes: u64::from(peak[0].clone().unwrap()) * 1024,
        }
    }

    pub(crate) fn peak_mebibytes(&self) -> u64 {
        self.peak_bytes.div_ceil(1 << 20)
    }
}

/// Runs `command`, which must succeed.
pub(crate) fn cost_of(command: &mut Command) -> Cost {
    cost_of_watched(command, drop)
}

/// As [`cost_of`], and tells `on_start` the id of the process.
pub(crate) fn cost_of_watched(command: &mut Command, on_start: impl FnOnce(u32)) -> Cost {
    // Linux starts a child's peak at its parent's, so forget ours. Without procfs the figure can only
    // be too high.
    let _ = std::fs::write("/proc/self/clear_refs", "5");

    let started = Instant::now();
    #[expect(clippy::zombie_processes, reason = "`reap` waits for it")]
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    on_start(child.id());
    let mut stderr = String::new();
    child.stderr.take().unwrap().read_to_string(&mut stderr).unwrap();
    let (status, usage) = reap(child.id().cast_signed());
    let wall = started.elapsed();
    assert_eq!(status, 0, "{command:?} failed:\n{stderr}");

    let duration = |time: libc::timeval| {
        Duration::from_secs(time.tv_sec.try_into().unwrap())
            + Duration::from_micros(time.tv_usec.try_into().unwrap())
    };
    let cpu = duration(usage.ru_utime) + duration(usage.ru_stime);
    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    Cost { wall, cpu, peak_bytes: u64::try_from(usage.ru_maxrss).unwrap() * unit }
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

/// The median of a rival's time against its baseline's in the same turn, and the least and the most of that.
///
/// A virtual machine can stall either side for seconds, so their quickest runs are compared too.
fn ratios(baselines: &[Cost], rivals: &[Cost], time: fn(&Cost) -> Duration) -> String {
    let mut ratios: Vec<_> = baselines
        .iter()
        .zip(rivals)
        .map(|(base, rival)| time(rival).div_duration_f64(time(base)))
        .collect();
    ratios.sort_by(f64::total_cmp);
    let quickest = |costs: &[Cost]| costs.iter().map(time).min().unwrap();
    format!(
        "{:.2} x ({:.2} to {:.2}; quickest {:.2})",
        ratios[ratios.len() / 2],
        ratios[0],
        ratios[ratios.len() - 1],
        quickest(rivals).div_duration_f64(quickest(baselines)),
    )
}

/// The wall time and the processor time of a rival, as two cells of a table.
pub(crate) fn against(baselines: &[Cost], rivals: &[Cost]) -> [String; 2] {
    [
        format!("{:.2} s, {}", median_seconds(rivals), ratios(baselines, rivals, |cost| cost.wall)),
        format!(
            "{:.2} s, {}",
            median_cpu_seconds(rivals),
            ratios(baselines, rivals, |cost| cost.cpu)
        ),
    ]
}

/// The highest peak of memory.
pub(crate) fn peak_mebibytes(costs: &[Cost]) -> u64 {
    costs.iter().map(Cost::peak_mebibytes).max().unwrap()
}

/// The median wall time.
pub(crate) fn median_seconds(costs: &[Cost]) -> f64 {
    median(costs.iter().map(|cost| cost.wall).collect())
}

/// The median processor time.
pub(crate) fn median_cpu_seconds(costs: &[Cost]) -> f64 {
    median(costs.iter().map(|cost| cost.cpu).collect())
}

fn median(mut times: Vec<Duration>) -> f64 {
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
