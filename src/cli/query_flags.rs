//! The flags that spell a query, the same for `filter`, `subscribe`, `query` and `subscriptions`.

use super::output;

/// At most one of `--xpath`, `--keywords` and `--graph`: together, the clap group `language`.
#[derive(clap::Args, Debug, Clone)]
pub struct QueryFlags {
    /// An XPath 1.0 expression, such as '//item[price > 100]/name'
    #[arg(
        short = 'x',
        long,
        value_name = "Q",
        group = "language",
        allow_hyphen_values = true
    )]
    pub xpath: Option<String>,
    /// Words that must occur together, such as '"flash flood" title:warning -test'
    #[arg(
        short = 'k',
        long,
        value_name = "Q",
        group = "language",
        allow_hyphen_values = true
    )]
    pub keywords: Option<String>,
    /// With --keywords: return these elements (an XPath), not the smallest that hold the words
    #[arg(long, value_name = "Q", requires = "keywords")]
    pub within: Option<String>,
    /// A pattern over ID references, such as '(p:person)-[*]->(c:category) RETURN p'
    #[arg(short = 'g', long, value_name = "Q", group = "language")]
    pub graph: Option<String>,
    /// Bind a namespace prefix; '=URI' binds unprefixed names
    #[arg(long, value_name = "P=URI", value_parser = binding)]
    pub ns: Vec<(String, String)>,
}

impl QueryFlags {
    /// Whether the flags give a query at all.
    pub fn is_given(&self) -> bool {
        self.xpath.is_some() || self.keywords.is_some() || self.graph.is_some()
    }

    /// The error for a fault in the flag named `field`, with a caret under its place.
    pub fn fault(&self, field: &str, message: &str, line: usize, column: usize) -> anyhow::Error {
        let text = match field {
            "within" => &self.within,
            "keywords" => &self.keywords,
            "graph" => &self.graph,
            _ => &self.xpath,
        };
        let caret = output::caret(text.as_deref().unwrap_or_default(), line, column);
        anyhow::anyhow!("--{field}, line {line}, column {column}: {message}\n{caret}")
    }
}

fn binding(text: &str) -> Result<(String, String), &'static str> {
    let (prefix, uri) = text.split_once('=').ok_or("expected PREFIX=URI")?;
    Ok((prefix.to_owned(), uri.to_owned()))
}
