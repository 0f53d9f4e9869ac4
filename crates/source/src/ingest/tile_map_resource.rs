//! The `tilemapresource.xml` that gdal2tiles and its kin write beside TMS folders.

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use smalti_archive::Bounds;
use smalti_manifest::{Metadata, decode_text};

#[derive(Default)]
pub(super) struct TileMapResource {
    pub(super) bounds: Option<Bounds>,
    crs: Option<String>,
    profile: Option<String>,
}

impl TileMapResource {
    pub(super) const NAME: &str = "tilemapresource.xml";

    /// Reads as far as the XML is well-formed. Being there at all is most of what it says.
    pub(super) fn parse(bytes: &[u8]) -> Self {
        let (text, mut resource) = (decode_text(bytes), Self::default());
        let mut reader = Reader::from_str(&text);
        while let Ok(event) = reader.read_event() {
            match event {
                Event::Eof => break,
                Event::Start(tag) | Event::Empty(tag) => match tag.local_name().as_ref() {
                    b"BoundingBox" => {
                        let edges = ["minx", "miny", "maxx", "maxy"]
                            .map(|name| attribute(&tag, name).unwrap_or_default());
                        resource.bounds = Bounds::parse(&edges.join(","));
                    }
                    b"TileSets" => resource.profile = attribute(&tag, "profile"),
                    b"SRS" => {
                        if let Ok(Event::Text(crs)) = reader.read_event() {
                            resource.crs = Some(String::from_utf8_lossy(&crs).into_owned());
                        }
                    }
                    _ => {}
                },
                _ => {}
            }
        }
        resource
    }

    /// Records a grid other than Web Mercator's in the metadata, so that it outlives this file.
    pub(super) fn state_grid(&self, metadata: &mut Metadata) {
        // Under this profile, some writers give the source's CRS and not the tiles'.
        if self.profile.as_ref().is_some_and(|profile| profile.ends_with("mercator")) {
            return;
        }
        let mut stated = metadata.clone();
        for (key, value) in [("crs", &self.crs), ("profile", &self.profile)] {
            if let Some(value) = value {
                stated.set(key, value.trim().into());
            }
        }
        if stated.foreign_grid().is_some() {
            *metadata = stated;
        }
    }
}

fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    Some(String::from_utf8_lossy(&tag.try_get_attribute(name).ok()??.value).into_owned())
}
