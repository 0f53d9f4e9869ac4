//! A real Prometheus.

use serde_json::json;

use crate::cluster::Api;
use crate::{Running, Sandbox, tools, wait_until};

/// A server that stops when dropped.
pub struct Prometheus {
    api: Api,
    _process: Running,
    _folder: Sandbox,
}

impl Prometheus {
    /// Scrapes `targets` several times a second, as pods of the namespace `smalti`.
    pub fn scraping(targets: &[&Api]) -> Self {
        let targets: Vec<_> = targets.iter().map(|api| api.url.replace("http://", "")).collect();
        let config = json!({"scrape_configs": [{
            "job_name": "smalti",
            "scrape_interval": "500ms",
            "static_configs": [{"targets": targets, "labels": {"namespace": "smalti"}}],
        }]});
        let folder = Sandbox::empty();
        folder.write("config.json", config.to_string());
        let mut process = tools::start(&format!(
            "prometheus --config.file={} --storage.tsdb.path={} --web.listen-address=127.0.0.1:0",
            folder.path("config.json").display(),
            folder.path("data").display(),
        ));
        let address = process.wait_for_log(r#""Listening on""#);
        let api = Api::at(&format!("http://{}", address.rsplit('=').next().unwrap()));
        process.wait_for_log("Server is ready");
        Self { api, _process: process, _folder: folder }
    }

    /// The values of a query now, leaving out those that a graph would not draw.
    #[track_caller]
    pub fn query(&self, query: &str) -> Vec<f64> {
        let url = reqwest::Url::parse_with_params(&self.api.url, [("query", query)]).unwrap();
        let answer = self.api.get(&format!("/api/v1/query?{}", url.query().unwrap())).json(200);
        let series = answer["data"]["result"].as_array().unwrap().iter();
        let values = series.map(|series| series["value"][1].as_str().unwrap().parse().unwrap());
        values.filter(|value: &f64| value.is_finite()).collect()
    }

    /// Blocks until a query returns data.
    #[track_caller]
    pub fn wait_for(&self, query: &str) {
        wait_until(&format!("{query} returns data"), || !self.query(query).is_empty());
    }
}
