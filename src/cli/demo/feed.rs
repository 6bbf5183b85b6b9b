//! Makes up the demo's documents: weather alerts, news, payments and timetables.

use fastrand::Rng;

const PLACES: &[&str] = &[
    "Alder Valley",
    "North Coast",
    "Birchfield",
    "Port Rowan",
    "Hazel Ridge",
    "Willow Marsh",
];

/// The demo's streams, in the order of their turns.
pub const STREAMS: [&str; 4] = ["alerts", "news", "payments", "transport"];

/// An endless, repeatable feed.
pub struct Feed {
    random: Rng,
    count: usize,
}

impl Feed {
    /// From the start.
    pub fn new() -> Self {
        Self {
            random: Rng::with_seed(7171),
            count: 0,
        }
    }

    /// The next document, and its stream.
    pub fn next(&mut self) -> (&'static str, String) {
        let turn = self.count % STREAMS.len();
        self.count += 1;
        (
            STREAMS[turn],
            [Self::alert, Self::story, Self::payment, Self::timetable][turn](self),
        )
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn alert(&mut self) -> String {
        let (event, description) = self.pick(&[
            (
                "Flash Flood Warning",
                "Heavy rain may cause a flash flood. Move to higher ground.",
            ),
            (
                "High Wind Warning",
                "Gusts of 110 km/h may bring down trees and power lines.",
            ),
            (
                "Dense Fog Advisory",
                "Visibility will fall below 100 metres until morning.",
            ),
            (
                "Heat Advisory",
                "Temperatures will pass 36 °C. Drink water and stay in the shade.",
            ),
        ]);
        let status = self.pick(&["Actual", "Actual", "Actual", "Test"]);
        let severity = self.pick(&["Minor", "Moderate", "Severe", "Extreme"]);
        let (place, number) = (self.pick(PLACES), self.count);
        format!(
            r#"<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2">
  <identifier>demo-{number}</identifier>
  <status>{status}</status>
  <info>
    <event>{event}</event>
    <severity>{severity}</severity>
    <headline>{event} for {place}</headline>
    <description>{description}</description>
    <area><areaDesc>{place}</areaDesc></area>
  </info>
</alert>"#
        )
    }

    fn story(&mut self) -> String {
        let (category, title, detail) = self.pick(&[
            (
                "Business",
                "Solar farm opens near",
                "It will power &lt;b&gt;9,000&lt;/b&gt; homes.",
            ),
            (
                "Science",
                "Battery trial begins in",
                "The cells store a whole day's supply.",
            ),
            (
                "Travel",
                "Rail works close the bridge at",
                "Expect &lt;em&gt;delays&lt;/em&gt;.",
            ),
            (
                "Science",
                "Otters return to",
                "They were last seen forty years ago.",
            ),
            (
                "Sport",
                "Late goal wins the cup for",
                "The final went to extra time.",
            ),
        ]);
        let (place, number) = (self.pick(PLACES), self.count);
        format!(
            "<item>
  <guid>story-{number}</guid>
  <title>{title} {place}</title>
  <link>https://news.example/{number}</link>
  <category>{category}</category>
  <description>{detail}</description>
</item>"
        )
    }

    fn payment(&mut self) -> String {
        let currency = self.pick(&["EUR", "EUR", "GBP"]);
        let (units, cents) = (self.random.u32(20..120_000), self.random.u8(..100));
        let reason = self.pick(&["Invoice", "Rent", "Order", ""]);
        let (payer, payee, number) = (self.pick(PLACES), self.pick(PLACES), self.count);
        let remittance = match reason {
            "" => String::new(),
            _ => format!("\n    <RmtInf><Ustrd>{reason} {number}</Ustrd></RmtInf>"),
        };
        format!(
            r#"<Document xmlns="urn:iso:std:iso:20022:tech:xsd:pacs.008.001.08"><FIToFICstmrCdtTrf>
  <CdtTrfTxInf>
    <PmtId><EndToEndId>demo-{number}</EndToEndId></PmtId>
    <IntrBkSttlmAmt Ccy="{currency}">{units}.{cents:02}</IntrBkSttlmAmt>
    <Dbtr><Nm>{payer} Timber</Nm></Dbtr>
    <Cdtr><Nm>{payee} Freight</Nm></Cdtr>{remittance}
  </CdtTrfTxInf>
</FIToFICstmrCdtTrf></Document>"#
        )
    }

    fn timetable(&mut self) -> String {
        let closed = self.random.usize(..2 * PLACES.len());
        let stop = |(at, place)| {
            let status = if at == closed { "closed" } else { "open" };
            format!("  <stop id=\"s{at}\" status=\"{status}\">{place}</stop>\n")
        };
        let stops: String = PLACES.iter().enumerate().map(stop).collect();
        format!(
            r#"<network>
{stops}  <route id="west"><call at="s0"/><call at="s2"/><call at="s4"/></route>
  <route id="east"><call at="s1"/><call at="s3"/><call at="s5"/></route>
  <line route="west">Valley Line</line>
  <line route="east">Harbour Line</line>
</network>"#
        )
    }
}
