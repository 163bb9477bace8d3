//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

use crate::Result;

pub const HELP: &str = "\
Usage: cargo run --release --example service -- [--serve] [--port PORT] [FILE.json]...

  FILE.json    the documents to send; by default, the packages in `cargo metadata`
  --serve      keep serving afterwards, with statistics and heap profiles
               (build with `--features budget,profile,metrics` for all of them)
  --port PORT  the port on 127.0.0.1; by default 3000 with --serve, otherwise any free one";

const SERVING_PORT: u16 = 3000;

pub struct Options {
    pub files: Vec<PathBuf>,
    pub serve: bool,
    pub port: u16,
}

impl Options {
    /// Returns `None` if the user asks for help.
    pub fn parse(mut arguments: impl Iterator<Item = OsString>) -> Result<Option<Self>> {
        let (mut files, mut serve, mut port) = (Vec::new(), false, None);
        while let Some(argument) = arguments.next() {
            match &*argument.to_string_lossy() {
                "-h" | "--help" => return Ok(None),
                "--serve" => serve = true,
                "--port" => port = Some(parse_port(&arguments.next().unwrap_or_default().to_string_lossy())?),
                "--" => files.extend(arguments.by_ref().map(PathBuf::from)),
                option if option.starts_with('-') => match option.strip_prefix("--port=") {
                    Some(text) => port = Some(parse_port(text)?),
                    None => return Err(format!("unknown option {option}\n{HELP}").into()),
                },
                _ => files.push(PathBuf::from(&argument)),
            }
        }
        Ok(Some(Self { files, serve, port: port.unwrap_or(if serve { SERVING_PORT } else { 0 }) }))
    }
}

fn parse_port(text: &str) -> Result<u16> {
    text.parse().map_err(|_| format!("--port takes a number from 0 to 65535, not {text:?}").into())
}
