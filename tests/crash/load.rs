//! Publishers and a subscriber who carry on through any failure, and the audit of what they saw.
//!
//! A publisher repeats a request, under one idempotency key, until some broker acknowledges it, and
//! never after that. The subscriber resumes wherever it can, after the last `seq` that it got.

use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use serde_json::{Value, json};
use tokio_tungstenite::tungstenite;

use crate::common::{Client, DEADLINE, Socket, eventually};

pub const STREAM: &str = "load";
const PUBLISHERS: usize = 4;
const END: &str = "end";

/// One acknowledged request.
struct Ack {
    /// The `id` of each of its documents.
    ids: Vec<String>,
    answer: Value,
}

#[derive(Default)]
struct Shared {
    brokers: Mutex<Vec<Client>>,
    stopping: AtomicBool,
    /// Each publisher's acknowledgements, in order.
    acks: [Mutex<Vec<Ack>>; PUBLISHERS],
    /// The `id` of each document delivered, the first having `seq` 1.
    delivered: Mutex<Vec<String>>,
}

pub struct Load {
    shared: Arc<Shared>,
    publishers: Vec<JoinHandle<()>>,
    subscriber: JoinHandle<()>,
}

/// The document of that id. One in fifty has `large` bytes of text.
fn document(id: &str, large: usize) -> String {
    let hash = crc32fast::hash(id.as_bytes()) as usize;
    let length = if hash.is_multiple_of(50) {
        large
    } else {
        hash % 2000
    };
    format!("<d id=\"{id}\">{}</d>", id.repeat(length / id.len()))
}

fn subscribe_from(seq: usize) -> Value {
    json!({"op": "subscribe", "name": "ids", "from": seq})
}

impl Shared {
    /// The broker for a client's attempt: each client starts at another, and goes round.
    fn broker(&self, turn: &mut usize) -> Option<Client> {
        let brokers = self.brokers.lock().unwrap();
        *turn += 1;
        brokers.get(turn.checked_rem(brokers.len())?).cloned()
    }

    fn publish(&self, publisher: usize, large: usize) {
        let (mut random, mut turn) = (fastrand::Rng::with_seed(publisher as u64), publisher);
        for request in (0..).take_while(|_| !self.stopping.load(SeqCst)) {
            let key = format!("{publisher}-{request}");
            let ids: Vec<_> = (0..random.usize(1..12))
                .map(|n| format!("{key}-{n}"))
                .collect();
            let body: String = ids.iter().map(|id| document(id, large)).collect();
            let answer = eventually("a publish is acknowledged", || {
                let broker = self.broker(&mut turn)?.with_header("Idempotency-Key", &key);
                let path = format!("/v1/streams/{STREAM}/documents");
                let answer = broker.try_request("POST", &path, body.as_bytes()).ok()?;
                (answer.status != 503).then(|| answer.ok().json())
            });
            self.acks[publisher]
                .lock()
                .unwrap()
                .push(Ack { ids, answer });
        }
    }

    /// Takes matches from one broker for as long as it gives them. `Some` at the very end.
    fn receive(&self, broker: &Client) -> Option<()> {
        let connection = TcpStream::connect(&broker.address).ok()?;
        connection.set_read_timeout(Some(2 * DEADLINE)).ok()?;
        let url = format!("ws://{}/v1/ws", broker.address);
        let mut socket = Socket(tungstenite::client(url, connection).ok()?.0);
        let subscribe = subscribe_from(self.delivered.lock().unwrap().len() + 1);
        socket.0.send(subscribe.to_string().into()).ok()?;
        loop {
            let frame = socket.try_receive().ok()?;
            match frame["type"].as_str().unwrap() {
                "subscribed" | "live" => continue,
                "error" if frame["code"] == "storage_unavailable" => return None,
                kind => assert_eq!(kind, "match", "{frame}"),
            }
            let id = frame["matches"][0]["value"].as_str().unwrap();
            let mut delivered = self.delivered.lock().unwrap();
            delivered.push(id.to_owned());
            assert_eq!(frame["seq"], delivered.len(), "a gap or a repeat");
            if id == END {
                return Some(());
            }
        }
    }
}

impl Load {
    /// Starts on these brokers. Some documents have `large` bytes.
    pub fn start(brokers: &[&Client], large: usize) -> Self {
        brokers[0].register("ids", json!({"stream": STREAM, "xpath": "/d/@id"}));
        let shared = Arc::<Shared>::default();
        let publishers = (0..PUBLISHERS).map(|publisher| {
            let shared = shared.clone();
            thread::spawn(move || shared.publish(publisher, large))
        });
        let (publishers, receiver) = (publishers.collect(), shared.clone());
        let subscriber = thread::spawn(move || {
            let mut turn = 0;
            while eventually("a broker is up", || {
                Some(receiver.receive(&receiver.broker(&mut turn)?))
            })
            .is_none()
            {
                thread::yield_now();
            }
        });
        let load = Self {
            shared,
            publishers,
            subscriber,
        };
        load.use_brokers(brokers);
        load
    }

    /// Sends new connections only to these. A broker must be left out before it is killed, or its
    /// port might pass to some other program.
    pub fn use_brokers(&self, brokers: &[&Client]) {
        *self.shared.brokers.lock().unwrap() = brokers.iter().copied().cloned().collect();
    }

    /// Waits until every publisher has had `more` further acknowledgements, and the subscriber news.
    #[track_caller]
    pub fn progress(&self, more: usize) {
        let acks = || {
            self.shared
                .acks
                .each_ref()
                .map(|acks| acks.lock().unwrap().len())
        };
        let delivered = || self.shared.delivered.lock().unwrap().len();
        let before = acks();
        eventually("publishes are acknowledged", || {
            assert!(
                !self.publishers.iter().any(JoinHandle::is_finished),
                "a publisher failed"
            );
            acks()
                .iter()
                .zip(before)
                .all(|(now, before)| *now >= before + more)
                .then_some(())
        });
        let before = delivered();
        eventually("matches arrive", || (delivered() > before).then_some(()));
    }

    /// Stops, and checks that each acknowledged document was delivered once, in order, under the
    /// number that its publisher was told, and that each of `brokers` still holds it.
    pub fn audit(self, brokers: &[&Client], large: usize) {
        self.shared.stopping.store(true, SeqCst);
        self.publishers
            .into_iter()
            .for_each(|publisher| publisher.join().unwrap());
        brokers[0].publish(STREAM, document(END, 0));
        eventually("the last match arrives", || {
            self.subscriber.is_finished().then_some(())
        });
        self.subscriber.join().unwrap();

        let delivered = self.shared.delivered.lock().unwrap();
        let mut accounted = 1;
        for (publisher, acks) in self.shared.acks.iter().enumerate() {
            let prefix = format!("{publisher}-");
            let mut own = (1_u64..)
                .zip(&*delivered)
                .filter(|(_, id)| id.starts_with(&prefix));
            for Ack { ids, answer } in acks.lock().unwrap().iter() {
                let (seqs, found): (Vec<_>, Vec<_>) = own.by_ref().take(ids.len()).unzip();
                assert_eq!(found, Vec::from_iter(ids));
                let told =
                    ["accepted", "first_seq", "last_seq"].map(|field| answer[field].as_u64());
                assert_eq!(
                    told,
                    [ids.len() as u64, seqs[0], seqs[seqs.len() - 1]].map(Some)
                );
                accounted += ids.len();
            }
        }
        assert_eq!(
            accounted,
            delivered.len(),
            "documents that nobody was told of"
        );
        for broker in brokers {
            check_history(broker, &delivered, large);
        }
        println!("{accounted} documents accounted for");
    }
}

/// Replay gives what live delivery gave, and a sample of the documents is whole.
fn check_history(broker: &Client, delivered: &[String], large: usize) {
    let mut replay = broker.subscriber(subscribe_from(1));
    for (seq, id) in (1_usize..).zip(delivered) {
        let frame = replay.expect("match");
        assert_eq!(
            (&frame["seq"], &frame["matches"][0]["value"]),
            (&json!(seq), &json!(id))
        );
        let expected = document(id, large);
        if id != END && (seq.is_multiple_of(37) || expected.len() > large / 2) {
            let stored = broker
                .get(&format!("/v1/streams/{STREAM}/documents/{seq}"))
                .ok();
            assert!(
                stored.body == expected.as_bytes(),
                "document {seq} has changed"
            );
        }
    }
    replay.expect("live");
}
