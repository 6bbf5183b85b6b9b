//! Small random documents and queries over a tiny alphabet, so that they often meet.

use fastrand::Rng;

use crate::query::QuerySpec;

const NAMES: [&str; 5] = ["a", "a", "b", "c", "p:a"];
const VALUES: [&str; 9] = ["1", "2", " 2 ", "-0", "30.5", "x", "x y", "y x y", ""];
const WORDS: [&str; 8] = ["x", "y", "z", "1", "2", "雨", "雲", "extraordinarily"];

pub struct Random(pub Rng);

impl Random {
    fn pick(&mut self, from: &[&'static str]) -> &'static str {
        from[self.0.usize(..from.len())]
    }

    fn some(
        &mut self,
        most: usize,
        joint: &str,
        mut make: impl FnMut(&mut Self) -> String,
    ) -> String {
        let count = 1 + self.0.usize(..most).min(self.0.usize(..most));
        (0..count)
            .map(|_| make(self))
            .collect::<Vec<_>>()
            .join(joint)
    }

    pub fn document(&mut self) -> String {
        let depth = self.0.u32(1..6);
        self.element(depth).replacen('>', " xmlns:p='urn:p'>", 1)
    }

    fn element(&mut self, depth: u32) -> String {
        let name = self.pick(&NAMES);
        let mut xml = format!("<{name}");
        for attribute in ["k", "m", "p:k"] {
            if self.0.u8(..4) == 0 {
                xml += &format!(" {attribute}='{}'", self.pick(&VALUES));
            }
        }
        xml += ">";
        for _ in 0..self.0.u32(..if depth == 0 { 2 } else { 5 }) {
            match self.0.u8(..12) {
                0..7 if depth > 0 => xml += &self.element(depth - 1),
                7 => xml += "<!--x-->",
                8 | 9 => xml += &self.some(6, " ", |random| random.pick(&WORDS).into()),
                _ => xml += self.pick(&VALUES),
            }
        }
        format!("{xml}</{name}>")
    }

    pub fn query(&mut self) -> QuerySpec {
        let mut spec = QuerySpec::default();
        match self.0.u8(..12) {
            0 | 1 => spec.keywords = Some(self.keywords()),
            2 => (spec.keywords, spec.within) = (Some(self.keywords()), Some(self.absolute(1))),
            3 => spec.xpath = Some(self.predicate(1)),
            _ => spec.xpath = Some(self.some(2, " | ", |random| random.absolute(2))),
        }
        match self.0.u8(..12) {
            0 => spec.ns.insert("".into(), "".into()),
            1 => spec.ns.insert("p".into(), "urn:p".into()),
            _ => None,
        };
        spec
    }

    fn keywords(&mut self) -> String {
        let term = |random: &mut Self| {
            random.some(2, "|", |random| {
                let field = random.pick(&["", "", "", "", "a:", "b:"]);
                format!(
                    "{field}{}",
                    random.some(3, "-", |random| random.pick(&WORDS).into())
                )
            })
        };
        let wanted = self.some(4, " ", term);
        if self.0.u8(..4) == 0 {
            format!("{wanted} -{}", term(self))
        } else {
            wanted
        }
    }

    fn absolute(&mut self, depth: u32) -> String {
        format!("{}{}", self.pick(&["/", "//", "//"]), self.steps(depth))
    }

    fn steps(&mut self, depth: u32) -> String {
        let mut path = String::new();
        let count = 1 + self.0.u8(..4).min(self.0.u8(..4));
        for number in 1..=count {
            path += match self.0.u8(..30) {
                0..8 if number == count => {
                    self.pick(&["@k", "@k", "@*", "@p:k", "text()", "text()"])
                }
                8 => self.pick(&["parent::*", "ancestor::a", "following-sibling::b", "node()"]),
                9 => self.pick(&[
                    "descendant::a",
                    "descendant-or-self::b",
                    "self::a",
                    "comment()",
                ]),
                10..15 => self.pick(&["*", "*", "p:*"]),
                _ => self.pick(&NAMES),
            };
            while depth > 0 && self.0.u8(..5) < 2 {
                path += &format!("[{}]", self.predicate(depth - 1));
            }
            if number < count {
                path += self.pick(&["/", "/", "//"]);
            }
        }
        path
    }

    fn relative(&mut self, depth: u32) -> String {
        match self.0.u8(..20) {
            0..4 => ".".into(),
            4..8 => format!(".//{}", self.steps(depth)),
            8 => self.absolute(depth),
            _ => self.steps(depth),
        }
    }

    fn predicate(&mut self, depth: u32) -> String {
        let (path, value) = (self.relative(depth), self.pick(&VALUES));
        let how = self.pick(&["=", "!=", "<", "<=", ">", ">="]);
        let number = self.pick(&["0", "1", "2", "2.5", "31"]);
        match self.0.u8(..19) {
            0..3 => format!("{path}='{value}'"),
            3 => format!("{path}{how}'{value}'"),
            4 | 5 => format!("{path}{how}{number}"),
            6 => format!("{number}{how}{path}"),
            7 => format!(
                "{path}>={} and {path}<{number}",
                self.pick(&["0", "1", "2"])
            ),
            8 | 9 => format!(
                "contains({path},'{}')",
                self.pick(&["x", "x y", "2", "1x", "ordinar", ""])
            ),
            10 => format!("starts-with({path},'{value}')"),
            11 => self
                .pick(&["1", "2", "last()", "last()-1", "true()", "count(*)"])
                .into(),
            12 => format!("position(){how}{}", self.pick(&["2", "last()"])),
            13 => format!("not({})", self.predicate(depth)),
            14 => format!(
                "({}) {} ({})",
                self.predicate(depth),
                self.pick(&["and", "or"]),
                self.predicate(depth)
            ),
            15 => format!(
                "{} {} {}",
                self.predicate(depth),
                self.pick(&["and", "or"]),
                self.predicate(depth)
            ),
            _ => path,
        }
    }
}
