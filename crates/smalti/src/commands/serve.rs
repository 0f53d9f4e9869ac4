use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use smalti_engine::{ByteSize, Location, Storage};
use smalti_serve::{Config, Origin, PublicUrl, Server, Viewer};
use tokio_util::sync::CancellationToken;

use crate::args::MbtilesArgs;
use crate::error::CommandError;
use crate::locations::LocationParser;
use crate::service::{LogArgs, listen, parse_address};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Mosaics, archives, MBTiles files or folders of them; if there are several, each is under /NAME/
    #[arg(value_name = "TARGET", required = true, value_parser = LocationParser)]
    targets: Vec<Location>,
    /// Read without credentials, as public buckets allow
    #[arg(long)]
    anonymous: bool,
    /// The address to listen on; a port alone means loopback, and a host alone port 8080
    #[arg(long, value_name = "ADDR", env = "SMALTI_SERVE_LISTEN", default_value = "127.0.0.1:8080", value_parser = parse_host_or_address)]
    listen: SocketAddr,
    /// The port to listen on, in place of that of --listen
    #[arg(short, long)]
    port: Option<u16>,
    /// How often a tileset that is in use is checked for a rebuild, and a folder for new tilesets
    #[arg(long, value_name = "TIME", env = "SMALTI_POLL", default_value = "2s", value_parser = humantime::parse_duration)]
    poll: Duration,
    /// Where clients reach this server, for TileJSON; the default is http:// and the request's host
    #[arg(long, value_name = "URL", env = "SMALTI_PUBLIC_URL")]
    public_url: Option<PublicUrl>,
    /// The most memory for open tilesets and their directories
    #[arg(long, value_name = "SIZE", env = "SMALTI_CACHE", default_value = "256M")]
    cache: ByteSize,
    /// How long browsers and CDNs may keep a tile without asking again
    #[arg(long, value_name = "TIME", env = "SMALTI_MAX_AGE", default_value = "1m", value_parser = humantime::parse_duration)]
    max_age: Duration,
    /// The status for a tile that is not there; 404 makes MapLibre draw a raster's parent tile instead
    #[arg(long, value_name = "STATUS", env = "SMALTI_MISSING_TILES", default_value = "204", value_parser = ["204", "404"])]
    missing_tiles: String,
    /// The origins whose pages may read tiles, such as `https://example.org`
    #[arg(
        long,
        value_name = "ORIGIN",
        env = "SMALTI_CORS",
        default_value = "*",
        value_delimiter = ','
    )]
    cors: Vec<Origin>,
    /// A folder with maplibre-gl.js and maplibre-gl.css, for the viewer to use in place of a CDN
    #[arg(long, value_name = "FOLDER", env = "SMALTI_ASSETS")]
    assets: Option<PathBuf>,
    #[command(flatten)]
    mbtiles: MbtilesArgs,
    #[command(flatten)]
    log: LogArgs,
}

fn parse_host_or_address(text: &str) -> Result<SocketAddr, &'static str> {
    let has_port = text.contains(':') || text.bytes().all(|byte| byte.is_ascii_digit());
    parse_address(&if has_port { text.into() } else { format!("{text}:8080") })
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    let config = Config {
        targets: args.targets,
        mbtiles: args.mbtiles.into(),
        poll: args.poll,
        public_url: args.public_url,
        cache_bytes: args.cache.0,
        max_age: args.max_age,
        missing_is_not_found: args.missing_tiles == "404",
        origins: args.cors,
        viewer: Viewer::new(args.assets.as_deref())
            .map_err(|error| CommandError::Failed(error.to_string()))?,
    };
    let address = SocketAddr::new(args.listen.ip(), args.port.unwrap_or(args.listen.port()));
    let role = async |prometheus, stop: CancellationToken| {
        let storage = storage.anonymous(args.anonymous);
        if let Some(server) = stop.run_until_cancelled(Server::open(config, &storage)).await {
            server?.run(listen(address).await?, prometheus, stop).await;
        }
        Ok(())
    };
    args.log.serve("smalti-serve", storage, role).await
}
