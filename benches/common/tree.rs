//! Documents reduced to what queries are drawn from: their paths, values and texts.

use std::collections::HashSet;
use std::rc::Rc;

use quick_xml::events::{BytesStart, Event};

/// Local names from the root down. An attribute's last name starts with `@`.
pub type NamePath = Rc<[String]>;

#[derive(Default)]
pub struct Outline {
    /// The path of each element.
    pub paths: Vec<NamePath>,
    /// The values of attributes and of elements without children, where they are short.
    pub values: Vec<(NamePath, String)>,
    /// The text nodes, with their elements' paths.
    pub texts: Vec<(NamePath, String)>,
}

#[derive(Default)]
struct Builder {
    known: HashSet<NamePath>,
    open: Vec<String>,
    outline: Outline,
}

impl Builder {
    fn path(&mut self) -> NamePath {
        if !self.known.contains(&self.open[..]) {
            self.known.insert(self.open[..].into());
        }
        self.known
            .get(&self.open[..])
            .map(Rc::clone)
            .unwrap_or_default()
    }

    fn value(&mut self, value: &str) {
        let plain = !value.contains(|c: char| c.is_control() || matches!(c, '"' | '&'));
        if plain && self.open.len() > 1 && value.len() <= 40 && !value.trim().is_empty() {
            let path = self.path();
            self.outline.values.push((path, value.into()));
        }
    }

    fn start(&mut self, tag: &BytesStart<'_>) -> anyhow::Result<()> {
        self.open.push(tag.local_name().as_ref().into());
        let path = self.path();
        self.outline.paths.push(path);
        for attribute in tag.attributes() {
            let attribute = attribute?;
            let name: &str = attribute.key.as_ref();
            if !name.contains(':') && name != "xmlns" {
                self.open.push(format!("@{name}"));
                self.value(&attribute.value);
                self.open.pop();
            }
        }
        Ok(())
    }
}

/// The outline of each document in a text.
pub fn outlines(xml: &str) -> anyhow::Result<Vec<Outline>> {
    let mut reader = quick_xml::Reader::from_str(xml);
    reader.config_mut().expand_empty_elements = true;
    let (mut all, mut builder) = (Vec::new(), Builder::default());
    // The open element's content so far, while that is one piece of text.
    let mut only_text: Option<String> = None;
    loop {
        match reader.read_event()? {
            Event::Eof => return Ok(all),
            Event::Start(tag) => {
                builder.start(&tag)?;
                only_text = Some(String::new());
            }
            Event::Text(text) if !builder.open.is_empty() => {
                let (path, text): (_, &str) = (builder.path(), &text);
                builder
                    .outline
                    .texts
                    .extend((!text.trim().is_empty()).then(|| (path, text.into())));
                only_text = only_text.map(|_| text.into());
            }
            Event::End(_) => {
                only_text.take().inspect(|text| builder.value(text));
                builder.open.pop();
                all.extend(
                    builder
                        .open
                        .is_empty()
                        .then(|| std::mem::take(&mut builder.outline)),
                );
            }
            _ => only_text = None,
        }
    }
}
