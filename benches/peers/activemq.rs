//! ActiveMQ over STOMP: a topic with an XPath selector for each query, and no persistence.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::task::{Matches, Outcome, Task};

const HOME: &str = "/usr/share/activemq";
const PATIENCE: Duration = Duration::from_secs(180);
const DESTINATION: &str = "destination:/topic/bench";

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

fn start(folder: &Path) -> Result<(Server, TcpStream)> {
    let jar = Path::new(HOME).join("bin/activemq.jar");
    ensure!(jar.exists(), "ActiveMQ is not installed");
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
    let mut java = Command::new("java");
    java.args([
        format!("-Dactivemq.home={HOME}"),
        format!("-Dactivemq.base={}", folder.display()),
    ]);
    java.arg("-jar").arg(jar).arg("start");
    java.arg(format!(
        "broker:(stomp://{address})?persistent=false&useJmx=false&advisorySupport=false"
    ));
    let server = Server(
        java.current_dir(folder)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?,
    );
    let deadline = Instant::now() + PATIENCE;
    while Instant::now() < deadline {
        if let Ok(socket) = TcpStream::connect(address) {
            socket.set_read_timeout(Some(PATIENCE))?;
            return Ok((server, socket));
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    bail!("ActiveMQ did not start")
}

/// The first round warms the JVM up, and the second is timed.
pub fn run(task: &Task<'_>) -> Result<Outcome> {
    let (_server, mut socket) = start(task.folder)?;
    let mut frames = BufReader::new(socket.try_clone()?);
    let mut requests = String::from("CONNECT\n\n\0");
    for (number, query) in task.queries.iter().enumerate() {
        let query = query.replace('\'', "''");
        requests +=
            &format!("SUBSCRIBE\n{DESTINATION}\nid:{number}\nselector:XPATH '{query}'\n\n\0");
    }
    requests += &format!("SUBSCRIBE\n{DESTINATION}\nid:end\nselector:last='yes'\n\n\0");
    socket.write_all(requests.as_bytes())?;
    round(&task.first(20, 0), &socket, &mut frames)?;
    round(task, &socket, &mut frames)
}

/// Messages on one connection are dispatched in order, so a last one marks the end.
fn round(task: &Task<'_>, mut socket: &TcpStream, frames: &mut impl BufRead) -> Result<Outcome> {
    let send = |(number, xml)| format!("SEND\n{DESTINATION}\nnumber:{number}\n\n{xml}\0");
    let mut requests: String = task.documents.iter().enumerate().map(send).collect();
    requests += &format!("SEND\n{DESTINATION}\nlast:yes\n\n<end/>\0");
    let (start, mut matches) = (Instant::now(), Matches::new());
    std::thread::scope(|scope| {
        scope.spawn(move || socket.write_all(requests.as_bytes()));
        loop {
            let mut frame = Vec::new();
            ensure!(frames.read_until(0, &mut frame)? > 0, "ActiveMQ hung up");
            let frame = String::from_utf8(frame)?;
            ensure!(
                !frame.trim_start().starts_with("ERROR"),
                "ActiveMQ said {frame}"
            );
            let header = |name| frame.lines().find_map(|line| line.strip_prefix(name));
            match header("subscription:") {
                None => {}
                Some("end") => return Ok(()),
                Some(query) => {
                    let document = header("number:").context("a message has no number")?;
                    matches.insert((document.parse()?, query.parse()?), 1);
                }
            }
        }
    })?;
    Ok(Outcome {
        seconds: start.elapsed().as_secs_f64(),
        matches,
        counts_nodes: false,
    })
}
