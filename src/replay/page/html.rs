//! The frame of a page that stands alone, and the one way in which others' text gets into it.

use std::fmt::{self, Display, Write};

const STYLE: &str = include_str!("style.css");
/// Should an escape ever be missed, the page still runs nothing and fetches nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'";

/// Text from a player, a world or the command line. It is safe between tags, in HTML and in SVG.
pub struct Text<'a>(pub &'a str);

/// The same for a name within a sentence, which it cannot reorder if it runs from right to left.
pub struct Name<'a>(pub &'a str);

/// Characters that show nothing, or that move the text around them.
fn is_invisible(letter: char) -> bool {
    let is_formatting = matches!(letter, '\u{ad}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}')
        || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}')
        || matches!(letter, '\u{feff}' | '\u{fffe}' | '\u{ffff}');
    is_formatting || letter.is_control()
}

impl Display for Text<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match letter {
            '&' => out.write_str("&amp;"),
            '<' => out.write_str("&lt;"),
            '>' => out.write_str("&gt;"),
            '"' => out.write_str("&quot;"),
            _ if is_invisible(letter) => letter.escape_default().fmt(out),
            _ => out.write_char(letter),
        })
    }
}

impl Display for Name<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "<bdi>{}</bdi>", Text(self.0))
    }
}

/// What the page is about.
pub struct Heading<'a> {
    pub title: &'a str,
    pub recording: &'a str,
    pub database: &'a str,
    pub machine: &'a str,
}

pub fn document(heading: &Heading, write_body: impl FnOnce(&mut String) -> fmt::Result) -> String {
    let Heading { title, recording, database, machine } = heading;
    let mut page = format!(
        "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}: {}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n\
         <header><h1>{title}</h1>\n<p class=\"faint\">{} on {} · {}</p>\n\
         <p class=\"faint\">This page may quote what players typed and saw. Share it with care.</p></header>\n",
        Text(database),
        Name(recording),
        Name(database),
        Name(machine),
    );
    write_body(&mut page).expect("a string takes all");
    page + "</body>\n</html>\n"
}

/// One of the large answers at the top. `headline` and `detail` are markup.
pub fn answer(out: &mut String, question: &str, mood: &str, headline: &str, detail: &str) -> fmt::Result {
    writeln!(
        out,
        "<div class=\"card answer {mood}\"><h2>{}</h2><strong>{headline}</strong><p>{detail}</p></div>",
        Text(question)
    )
}

/// A row of a table, whose first cell names it. The cells are text.
pub fn row(out: &mut String, class: &str, name: &str, cells: &[String]) -> fmt::Result {
    write!(out, "<tr class=\"{class}\"><th>{}</th>", Name(name))?;
    cells.iter().try_for_each(|cell| write!(out, "<td>{}</td>", Text(cell)))?;
    writeln!(out, "</tr>")
}

/// The notes, which are text, and then how the figures were measured.
pub fn closing(out: &mut String, notes: &[String], method: &str) -> fmt::Result {
    if !notes.is_empty() {
        writeln!(out, "<h2>Notes</h2>\n<ul>")?;
        notes.iter().try_for_each(|note| writeln!(out, "<li>{}</li>", Text(note)))?;
        writeln!(out, "</ul>")?;
    }
    let version = env!("CARGO_PKG_VERSION");
    writeln!(out, "<footer class=\"faint\">{} Made by Stampede {version}.</footer>", Text(method))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_is_escaped_and_what_cannot_be_seen_is_spelled_out() {
        let shown = Text("<b a=\"&\">\x1b[1m\t\u{202e}Grüße\u{200b}").to_string();
        assert_eq!(shown, r"&lt;b a=&quot;&amp;&quot;&gt;\u{1b}[1m\t\u{202e}Grüße\u{200b}");
    }
}
