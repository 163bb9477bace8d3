//! Markdown tables that also line up in a terminal.

pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new<S: Into<String>>(corner: &str, columns: impl IntoIterator<Item = S>) -> Self {
        let mut table = Self(Vec::new());
        table.row(corner, columns);
        table
    }

    pub fn row<S: Into<String>>(&mut self, label: &str, cells: impl IntoIterator<Item = S>) {
        self.0.push([label.into()].into_iter().chain(cells.into_iter().map(S::into)).collect());
    }

    /// Prints the columns that every row has, unless there is only the heading.
    pub fn print(&self, caption: &str) {
        if self.0.len() == 1 {
            return;
        }
        let columns = self.0.iter().map(Vec::len).min().unwrap_or(0);
        let width = |column: usize| self.0.iter().map(|row| row[column].chars().count()).max();
        let widths: Vec<_> = (0..columns).filter_map(width).collect();
        let print_row = |cells: &[String]| {
            print!("| {:<1$} |", cells[0], widths[0]);
            for (cell, width) in cells.iter().zip(&widths).skip(1) {
                print!(" {cell:>width$} |");
            }
            println!();
        };
        println!("{caption}:\n");
        print_row(&self.0[0]);
        let rules: String = widths[1..].iter().map(|width| "-".repeat(width + 1) + ":|").collect();
        println!("|{}|{rules}", "-".repeat(widths[0] + 2));
        self.0[1..].iter().for_each(|row| print_row(row));
        println!();
    }
}

/// At least two significant digits, and no more decimals than that takes.
pub fn number(value: f64) -> String {
    let decimals = if value == 0.0 { 0.0 } else { 1.0 - value.abs().log10().floor() };
    format!("{value:.*}", decimals.clamp(0.0, 4.0) as usize)
}
