//! One module for each thing that is measured.

mod speed;

use anyhow::Result;

use crate::options::Options;

#[derive(clap::Subcommand)]
pub enum Mode {
    /// Time and peak memory of each kind of program
    Speed(speed::Arguments),
}

impl Mode {
    pub fn run(&self, options: &Options) -> Result<()> {
        match self {
            Self::Speed(arguments) => speed::run(arguments, options),
        }
    }
}
