//! Seeded auction data in the shape of XMark: the same element names, nesting and references.

use fastrand::Rng;

use super::prose::Vocabulary;

const REGIONS: [(&str, usize); 6] = [
    ("africa", 3),
    ("asia", 9),
    ("australia", 10),
    ("europe", 28),
    ("namerica", 45),
    ("samerica", 5),
];

/// Items, people and auctions, shuffled, one document a line: about 1.6 KB each.
pub fn records(count: usize, seed: u64) -> String {
    let mut site = Site::new(count as f64 / 69_000.0, seed);
    let (items, people, open) = (site.items, site.people, site.open);
    let mut order: Vec<usize> = (0..count).collect();
    site.random.shuffle(&mut order);
    for number in order {
        match number {
            _ if number < items => site.item(number),
            _ if number < items + people => site.person(number - items),
            _ if number < items + people + open => site.open_auction(number - items - people),
            _ => site.closed_auction(),
        }
        site.out.push('\n');
    }
    site.out
}

/// One whole auction site. As in XMark, factor 1 is 69,000 records and a little over 100 MB.
pub fn site(factor: f64, seed: u64) -> String {
    let mut site = Site::new(factor, seed);
    site.element("site", "", |site| {
        site.element("regions", "", |site| {
            let mut percent = 0;
            for (region, share) in REGIONS {
                let items = site.items * percent / 100..site.items * (percent + share) / 100;
                site.element(region, "", |site| {
                    items.for_each(|number| site.item(number))
                });
                percent += share;
            }
        });
        site.element("categories", "", |site| {
            (0..site.categories).for_each(|n| site.category(n))
        });
        site.element("catgraph", "", |site| {
            (0..site.categories).for_each(|_| site.edge())
        });
        site.element("people", "", |site| {
            (0..site.people).for_each(|n| site.person(n))
        });
        site.element("open_auctions", "", |site| {
            (0..site.open).for_each(|n| site.open_auction(n))
        });
        site.element("closed_auctions", "", |site| {
            (0..site.closed).for_each(|_| site.closed_auction())
        });
    });
    site.out
}

struct Site {
    random: Rng,
    prose: Vocabulary,
    names: Vocabulary,
    out: String,
    items: usize,
    people: usize,
    open: usize,
    closed: usize,
    categories: usize,
}

impl Site {
    fn new(factor: f64, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let scaled = |count: f64| ((count * factor) as usize).max(1);
        Self {
            prose: Vocabulary::latin(17_000, &mut random),
            names: Vocabulary::latin(12_000, &mut random),
            random,
            out: String::new(),
            items: scaled(21_750.0),
            people: scaled(25_500.0),
            open: scaled(12_000.0),
            closed: scaled(9_750.0),
            categories: scaled(1_000.0),
        }
    }

    fn element(&mut self, name: &str, attributes: &str, content: impl FnOnce(&mut Self)) {
        self.out.extend(["<", name, attributes, "> "]);
        content(self);
        self.out.extend(["</", name, "> "]);
    }

    fn leaf(&mut self, name: &str, value: impl FnOnce(&mut Self) -> String) {
        let value = value(self);
        self.out.extend(["<", name, ">", &value, "</", name, "> "]);
    }

    fn one_of(&mut self, name: &str, values: &[&str]) {
        self.leaf(name, |site| {
            values[site.random.usize(..values.len())].into()
        });
    }

    fn reference(&mut self, name: &str, target: &str, among: usize) {
        self.out += &format!(
            "<{name} {target}=\"{target}{}\"/> ",
            self.random.usize(..among)
        );
    }

    /// Does something `mean` times on average.
    fn repeat(&mut self, mean: f64, mut each: impl FnMut(&mut Self)) {
        while self.random.f64() < mean / (1.0 + mean) {
            each(self);
        }
    }

    fn maybe(&mut self, then: impl FnOnce(&mut Self)) {
        if self.random.bool() {
            then(self);
        }
    }

    fn money(&mut self) -> String {
        format!("{:.2}", -120.0 * (1.0 - self.random.f64()).ln())
    }

    fn date(&mut self) -> String {
        let random = &mut self.random;
        format!(
            "{:02}/{:02}/{}",
            random.u8(1..13),
            random.u8(1..29),
            random.u16(1998..2002)
        )
    }

    fn name(&mut self) -> String {
        self.names.words(2, " ", &mut self.random)
    }

    fn address(&mut self) -> String {
        format!(
            "mailto:{}.example",
            self.names.words(2, "@", &mut self.random)
        )
    }

    fn country(&mut self) -> String {
        match self.random.u8(..4) {
            0 => format!("Region {}", self.random.u8(..230)),
            _ => "United States".into(),
        }
    }

    fn marked_up(&mut self, mean_marks: f64) {
        let words = |site: &mut Self| {
            let count = site.random.usize(1..if mean_marks > 1.0 { 52 } else { 16 });
            site.out += &(site.prose.words(count, " ", &mut site.random) + " ");
        };
        words(self);
        self.repeat(mean_marks, |site| {
            let mark = ["bold", "keyword", "emph"][site.random.usize(..3)];
            site.element(mark, "", |site| site.marked_up(0.12));
            words(site);
        });
    }

    fn text(&mut self) {
        self.element("text", "", |site| site.marked_up(1.8));
    }

    fn paragraphs(&mut self, depth: usize) {
        if depth == 2 || self.random.u8(..10) < 7 {
            return self.text();
        }
        self.element("parlist", "", |site| {
            for _ in 0..site.random.usize(2..5) {
                site.element("listitem", "", |site| site.paragraphs(depth + 1));
            }
        });
    }

    fn description(&mut self) {
        self.element("description", "", |site| site.paragraphs(0));
    }

    fn category(&mut self, number: usize) {
        self.element("category", &format!(" id=\"category{number}\""), |site| {
            site.leaf("name", Self::name);
            site.description();
        });
    }

    fn edge(&mut self) {
        let [from, to] = [(); 2].map(|()| self.random.usize(..self.categories));
        self.out += &format!("<edge from=\"category{from}\" to=\"category{to}\"/> ");
    }

    fn item(&mut self, number: usize) {
        self.element("item", &format!(" id=\"item{number}\""), |site| {
            site.leaf("location", Self::country);
            site.one_of("quantity", &["1", "1", "1", "1", "1", "2"]);
            site.leaf("name", |site| site.prose.words(2, " ", &mut site.random));
            site.one_of(
                "payment",
                &["Cash", "Creditcard", "Money order, Cash", "Personal Check"],
            );
            site.description();
            site.one_of(
                "shipping",
                &[
                    "Ships worldwide",
                    "Ships at home only",
                    "Buyer pays shipping",
                ],
            );
            site.repeat(3.8, |site| {
                site.reference("incategory", "category", site.categories)
            });
            site.element("mailbox", "", |site| site.repeat(1.0, Self::mail));
        });
    }

    fn mail(&mut self) {
        self.element("mail", "", |site| {
            for party in ["from", "to"] {
                site.leaf(party, |site| format!("{} {}", site.name(), site.address()));
            }
            site.leaf("date", Self::date);
            site.text();
        });
    }

    fn person(&mut self, number: usize) {
        self.element("person", &format!(" id=\"person{number}\""), |site| {
            site.leaf("name", Self::name);
            site.leaf("emailaddress", Self::address);
            site.maybe(|site| {
                site.leaf("phone", |site| {
                    format!("+{}", site.random.u32(10_000_000..))
                })
            });
            site.maybe(Self::postal_address);
            site.maybe(|site| {
                site.leaf("homepage", |site| {
                    format!("http://{}", &site.address()[7..])
                })
            });
            site.maybe(|site| {
                site.leaf("creditcard", |site| format!("{} 0000", site.random.u32(..)))
            });
            site.maybe(Self::profile);
            let watch = |site: &mut Self| site.reference("watch", "open_auction", site.open);
            site.maybe(|site| site.element("watches", "", |site| site.repeat(4.0, watch)));
        });
    }

    fn postal_address(&mut self) {
        self.element("address", "", |site| {
            site.leaf("street", |site| {
                format!("{} {}", site.random.u8(1..100), site.name())
            });
            site.leaf("city", |site| format!("Town {}", site.random.u8(..)));
            site.leaf("country", Self::country);
            site.leaf("zipcode", |site| site.random.u8(3..40).to_string());
        });
    }

    fn profile(&mut self) {
        let income = format!(" income=\"{:.2}\"", 9_000.0 + 90_000.0 * self.random.f64());
        self.element("profile", &income, |site| {
            site.repeat(3.0, |site| {
                site.reference("interest", "category", site.categories)
            });
            site.maybe(|site| site.one_of("education", &["College", "High School", "Other"]));
            site.maybe(|site| site.one_of("gender", &["female", "male"]));
            site.one_of("business", &["Yes", "No"]);
            site.maybe(|site| site.leaf("age", |site| site.random.u8(18..70).to_string()));
        });
    }

    fn open_auction(&mut self, number: usize) {
        self.element(
            "open_auction",
            &format!(" id=\"open_auction{number}\""),
            |site| {
                site.leaf("initial", Self::money);
                site.maybe(|site| site.leaf("reserve", Self::money));
                site.repeat(5.0, Self::bidder);
                site.leaf("current", Self::money);
                site.sale();
                site.element("interval", "", |site| {
                    site.leaf("start", Self::date);
                    site.leaf("end", Self::date);
                });
            },
        );
    }

    fn bidder(&mut self) {
        self.element("bidder", "", |site| {
            site.leaf("date", Self::date);
            let [hour, minute, second] = [24, 60, 60].map(|limit| site.random.u8(..limit));
            site.leaf("time", |_| format!("{hour:02}:{minute:02}:{second:02}"));
            site.reference("personref", "person", site.people);
            site.leaf("increase", |site| {
                format!("{:.2}", 1.5 * f64::from(site.random.u8(1..30)))
            });
        });
    }

    fn closed_auction(&mut self) {
        self.element("closed_auction", "", |site| {
            site.reference("buyer", "person", site.people);
            site.leaf("price", Self::money);
            site.leaf("date", Self::date);
            site.sale();
        });
    }

    fn sale(&mut self) {
        self.reference("itemref", "item", self.items);
        self.reference("seller", "person", self.people);
        self.element("annotation", "", |site| {
            site.reference("author", "person", site.people);
            site.description();
            site.leaf("happiness", |site| site.random.u8(1..11).to_string());
        });
        self.one_of("quantity", &["1", "1", "1", "1", "1", "2"]);
        self.one_of("type", &["Regular", "Featured", "Regular, Dutch"]);
    }
}
