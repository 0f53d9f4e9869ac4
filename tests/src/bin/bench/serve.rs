//! `smalti serve` under `wrk`: a mosaic against its archive, and against `versatiles` and `martin`.

use std::fs::{self, File};
use std::io::Read;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;

use smalti_tests::fixture::Header;
use smalti_tests::{Running, Smalti, tools};

use crate::Setup;

const SLICES: u64 = 250;
const CONNECTIONS: u32 = 64;
const SECONDS: u32 = 4;

/// Takes the pattern of the tiles' paths and their highest zoom. Every tile of the pyramid is as likely.
const SCRIPT: &str = r#"
local requests, at = {}, 0
function init(args)
  math.randomseed(1)
  for i = 1, 400000 do
    local z = tonumber(args[2])
    while z > 0 and math.random(4) == 1 do z = z - 1 end
    local path = string.format(args[1], z, math.random(2 ^ z) - 1, math.random(2 ^ z) - 1)
    requests[i] = wrk.format("GET", path, { ["Accept-Encoding"] = "gzip" })
  end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
function done(summary, latency)
  local e = summary.errors
  print(summary.requests / summary.duration * 1e6, latency:percentile(99) / 1e3,
    summary.bytes / summary.requests, e.connect + e.read + e.write + e.status + e.timeout)
end
"#;

struct Server {
    name: String,
    url: String,
    tiles: String,
    _process: Running,
}

pub(crate) fn run(setup: &Setup) {
    let folder = setup.fresh_folder();
    let script = folder.path().join("random-tiles.lua");
    fs::write(&script, SCRIPT).unwrap();
    let mut start = [0; Header::LENGTH];
    File::open(&setup.planet).unwrap().read_exact(&mut start).unwrap();
    let max_zoom = Header::of(&start).max_zoom;

    // On the source's file system, so that all servers read alike.
    let mosaic = tempfile::tempdir_in(setup.planet.parent().unwrap()).unwrap();
    let limit = (fs::metadata(&setup.planet).unwrap().len() / SLICES * 106 / 100).max(64 << 10);
    let line = format!("slice -o planet.mosaic.json --size-limit {limit} --json");
    let report = Smalti::new(mosaic.path(), &line).arg(&setup.planet).succeeds().json();
    let slices = report["slices"].as_array().unwrap().len();

    let mut servers = vec![
        ours(format!("`smalti serve`, {slices} slices"), &mosaic.path().join("planet.mosaic.json")),
        ours("`smalti serve`, the archive".into(), &setup.planet),
    ];
    let peers = [("versatiles", versatiles as fn(&Path, &Path) -> Server), ("martin", martin)];
    servers.extend(
        peers.iter().filter_map(|(name, start)| Some(start(&tools::find(name)?, &setup.planet))),
    );

    // The servers take turns, and the first turn only fills their caches.
    let turn = || servers.iter().map(|server| load(server, &script, max_zoom)).collect::<Vec<_>>();
    let turns: Vec<_> = std::iter::repeat_with(turn).take(setup.runs + 1).collect();
    let median = |server: usize, figure: usize| {
        let mut figures: Vec<_> = turns[1..].iter().map(|turn| turn[server][figure]).collect();
        *figures.select_nth_unstable_by(setup.runs / 2, f64::total_cmp).1
    };

    setup.print_heading("serve", &setup.planet);
    println!(
        "`wrk` shares the cores, with one thread and {CONNECTIONS} connections for {SECONDS} s.\n"
    );
    println!(
        "| Server | Requests a second | p99 | Bytes a response | The mosaic's rate | Target |"
    );
    println!("|{}", " --- |".repeat(6));
    for (at, (server, target)) in
        servers.iter().zip(["", "at least 0.9 x", "at least 1 x", "at least 1 x"]).enumerate()
    {
        let [rate, p99, bytes] = [0, 1, 2].map(|figure| median(at, figure));
        let ratio = median(0, 0) / rate;
        println!(
            "| {} | {rate:.0} | {p99:.1} ms | {bytes:.0} | {ratio:.2} x | {target} |",
            server.name
        );
    }
    for (name, _) in peers.iter().filter(|(name, _)| tools::find(name).is_none()) {
        println!("\n`{name}` is not on the PATH, and was left out.");
    }
}

fn ours(name: String, target: &Path) -> Server {
    let command = Smalti::new(target.parent().unwrap(), "serve --listen 127.0.0.1:0");
    let mut process = command.arg(target).start();
    Server {
        name,
        url: process.wait_for_log("listening on "),
        tiles: "/%d/%d/%d.pbf".into(),
        _process: process,
    }
}

fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

fn versatiles(program: &Path, planet: &Path) -> Server {
    let (address, mut command) = (free_address(), Command::new(program));
    command.args(["serve", "--minimal-recompression=true", "--ip", "127.0.0.1", "--port"]);
    command.arg(address.port().to_string()).arg(format!("[planet]{}", planet.display()));
    peer("versatiles serve", command, address, "/tiles/planet/%d/%d/%d.pbf".into())
}

fn martin(program: &Path, planet: &Path) -> Server {
    let (address, mut command) = (free_address(), Command::new(program));
    command.args(["--listen-addresses", &address.to_string()]).arg(planet).env("RUST_LOG", "warn");
    peer("martin", command, address, format!("/{}/%d/%d/%d", planet.file_stem().unwrap().display()))
}

fn peer(name: &str, command: Command, address: SocketAddr, tiles: String) -> Server {
    let mut process = Running::spawn(command, name.into());
    process.wait_until(|| TcpStream::connect(address).is_ok());
    Server {
        name: format!("`{name}`, the archive"),
        url: format!("http://{address}"),
        tiles,
        _process: process,
    }
}

/// Requests a second, the 99th percentile in milliseconds, and the mean bytes of a response.
fn load(server: &Server, script: &Path, max_zoom: u8) -> [f64; 3] {
    let mut wrk = Command::new("wrk");
    wrk.args(["-t1", &format!("-c{CONNECTIONS}"), &format!("-d{SECONDS}s"), "-s"]).arg(script);
    let output =
        wrk.args([&server.url, "--", &server.tiles, &max_zoom.to_string()]).output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    let figures =
        report.lines().last().unwrap().split_whitespace().map(|word| word.parse().unwrap());
    let [rate, p99, bytes, errors] = figures.collect::<Vec<f64>>()[..].try_into().unwrap();
    assert!(errors < 1.0, "{} failed requests:\n{report}", server.name);
    [rate, p99, bytes]
}
