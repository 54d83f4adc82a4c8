//! Serves the dashboard's files, which are compiled into the program. They need no build step.

use axum::http::Uri;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;

use crate::error::Error;

macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../dashboard/", $name)))),*]
    };
}

/// The name and content of each file in `dashboard/`.
const FILES: &[(&str, &str)] = embed![
    "cards.css",
    "dialogs.css",
    "layout.css",
    "setup.css",
    "theme.css",
    "index.html",
    "actions.js",
    "add-by-hand.js",
    "alarms.js",
    "api.js",
    "buses.js",
    "card.js",
    "connection.js",
    "control-form.js",
    "controls.js",
    "device-form.js",
    "devices.js",
    "dialog.js",
    "dom.js",
    "entity-form.js",
    "entity.js",
    "events.js",
    "explorer.js",
    "fields.js",
    "form.js",
    "format.js",
    "found.js",
    "interlock-form.js",
    "line-fields.js",
    "main.js",
    "plot.js",
    "ports.js",
    "readings.js",
    "register-form.js",
    "registers.js",
    "remove.js",
    "rule-words.js",
    "runs.js",
    "scan.js",
    "setup-api.js",
    "setup-store.js",
    "setup-types.js",
    "setup.js",
    "store.js",
    "summary.js",
    "template-file.js",
    "toast.js",
    "token.js",
    "traffic.js",
    "types.js",
    "welcome.js",
    "widgets.js",
    "icon.svg"
];

/// The name and content of the file that a URL path leads to.
fn find(path: &str) -> Option<(&'static str, &'static str)> {
    let wanted = match path.strip_prefix("/dashboard/") {
        // The page's links are relative, so it works only when served as `/`.
        Some("index.html") => return None,
        Some(name) => name,
        None if path == "/" => "index.html",
        None => return None,
    };
    FILES.iter().copied().find(|(name, _)| *name == wanted)
}

pub(crate) fn has_file(path: &str) -> bool {
    find(path).is_some()
}

pub(crate) async fn file(uri: Uri) -> Result<impl IntoResponse, Error> {
    let (name, content) = find(uri.path()).ok_or_else(Error::no_route)?;
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(([(CONTENT_TYPE, content_type)], content))
}
