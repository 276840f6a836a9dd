//! A running `sparpath serve` on the loopback address, and a client that sends exactly what it is told to.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::{BINARY, Folder, root};

pub struct Server {
    pub process: Child,
    pub address: String,
    /// Where it keeps its own files.
    pub scratch: Folder,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: String,
}

pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let mut tries = (0..6000).inspect(|_| std::thread::sleep(Duration::from_millis(10)));
    assert!(tries.any(|_| holds()), "waited in vain for {what}");
}

#[cfg(unix)]
pub fn signal(process: &Child, name: &str) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{name} {}", process.id())])
            .status()
            .unwrap()
            .success()
    );
}

pub fn form(pairs: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

impl Server {
    pub fn start(flags: &[&str]) -> Self {
        Self::start_with(flags, |command| command)
    }

    pub fn start_with(flags: &[&str], prepare: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        let (mut command, scratch) = (Command::new(BINARY), Folder::new());
        prepare(&mut command)
            .args(["serve", "--bind", "127.0.0.1:0"])
            .args(flags)
            .current_dir(root())
            .env("TMPDIR", scratch.path(""))
            .stderr(Stdio::piped());
        let (mut process, mut line) = (command.spawn().unwrap(), String::new());
        BufReader::new(process.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        let address = line.trim().split_once("http://").map(|(_, address)| address.to_owned());
        Self { process, address: address.unwrap_or_else(|| panic!("{line}")), scratch }
    }

    /// `start` is the method and the target.
    pub fn begin(&self, start: &str, headers: &[&str], body: &str) -> TcpStream {
        let has = |name: &str| headers.iter().any(|header| header.starts_with(name));
        let own = [
            ("Host", self.address.clone()),
            ("Content-Length", body.len().to_string()),
            ("Connection", "close".to_owned()),
        ];
        let own: String = own
            .iter()
            .filter(|(name, _)| !has(name))
            .map(|(name, value)| format!("{name}: {value}\r\n"))
            .collect();
        let (mut stream, given) = (
            TcpStream::connect(&self.address).unwrap(),
            headers.iter().map(|header| format!("{header}\r\n")).collect::<String>(),
        );
        let version = if start.contains(" HTTP/") { "" } else { " HTTP/1.1" };
        stream.write_all(format!("{start}{version}\r\n{own}{given}\r\n{body}").as_bytes()).unwrap();
        stream
    }

    /// The body is as it was sent, with any chunk sizes.
    pub fn send(&self, start: &str, headers: &[&str], body: &str) -> Reply {
        let mut bytes = Vec::new();
        let _ = self.begin(start, headers, body).read_to_end(&mut bytes);
        let text = String::from_utf8_lossy(&bytes);
        let (head, body) = text.split_once("\r\n\r\n").unwrap_or(("", ""));
        Reply {
            status: head.get(9..12).map_or(0, |status| status.parse().unwrap()),
            head: head.to_lowercase(),
            body: body.to_owned(),
        }
    }

    pub fn query(&self, text: &str) -> Reply {
        self.send("POST /query", &["Content-Type: application/sparql-query", "Accept: text/csv"], text)
    }

    pub fn update(&self, text: &str) -> Reply {
        self.send("POST /update", &["Content-Type: application/sparql-update"], text)
    }

    /// Says whether an update was acknowledged, by a server that may be gone.
    pub fn try_update(&self, text: &str) -> bool {
        let head = "POST /update HTTP/1.1\r\nContent-Type: application/sparql-update";
        let request =
            format!("{head}\r\nHost: {}\r\nContent-Length: {}\r\n\r\n{text}", self.address, text.len());
        let mut status = [0; 12];
        let sent = TcpStream::connect(&self.address).and_then(|mut stream| {
            stream.write_all(request.as_bytes())?;
            stream.read_exact(&mut status)
        });
        sent.is_ok() && status == *b"HTTP/1.1 204"
    }

    /// While a writer keeps swapping a chain of 30 edges for another, every query sees one whole chain.
    pub fn check_that_queries_see_one_version(&self) {
        let chain = |round: usize| {
            let edges: String = (0..30)
                .map(|n| {
                    format!(
                        "<urn:{}> <urn:next> <urn:{round}-{}> .",
                        if n == 0 { "start".to_owned() } else { format!("{round}-{n}") },
                        n + 1
                    )
                })
                .collect();
            assert_eq!(
                self.update(&format!("DELETE WHERE {{ ?s <urn:next> ?o }} ; INSERT DATA {{ {edges} }}"))
                    .status,
                204
            );
            assert_eq!(
                self.query(&format!("ASK {{ <urn:start> <urn:next>{{30}} <urn:{round}-30> }}")).body.trim(),
                "true"
            );
        };
        chain(0);
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| (1..25).for_each(chain));
            while !writer.is_finished() {
                assert_eq!(
                    self.query(
                        "SELECT (COUNT(*) AS ?n) { <urn:start> <urn:next>{1,} ?y . ?x <urn:next> ?y }"
                    )
                    .body,
                    "n\r\n30\r\n"
                );
            }
        });
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
