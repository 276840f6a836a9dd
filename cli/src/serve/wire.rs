//! What the server and a worker say to each other, over the worker's standard input and output.
//!
//! The server sends lines of JSON: a [`Setup`], and then one [`Task`] at a time. The worker answers each with frames:
//! a kind, a length and that many bytes. Closing its input ends it.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use oxigraph::io::RdfFormat;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::output::guard::Limits;

/// The most bytes of a body in one frame.
pub const FRAME: usize = 1 << 18;
/// The exit codes of a worker that has passed a limit.
pub const OUT_OF_TIME: i32 = 10;
pub const OUT_OF_MEMORY: i32 = 11;

/// The server's options, which a worker gets once.
#[derive(Clone, Serialize, Deserialize)]
pub struct Setup {
    pub limits: Limits,
    pub work_budget: Option<u64>,
    pub threads: Option<NonZeroUsize>,
    pub union_default_graph: bool,
    pub allows_service: bool,
    pub allows_load: bool,
    pub is_lenient: bool,
    /// Those of `--prefix`, the one that wins first.
    pub prefixes: Vec<(String, String)>,
    /// The predicate that was chosen for labels.
    pub labels: Option<String>,
}

/// Where the data is.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Source {
    Database(PathBuf),
    /// A snapshot with so many of its updates, whatever else it gets.
    Fixed(PathBuf, u64),
    /// A snapshot that takes updates. A request reads it as it is when that starts.
    Live(PathBuf),
}

#[derive(Serialize, Deserialize)]
pub enum Task {
    Query {
        data: Source,
        question: Question,
        accept: String,
        streams: bool,
    },
    /// Makes the change, if there is one, and then writes a `copy` of the data, if that is asked for.
    Update {
        data: Source,
        change: Option<Change>,
        copy: Option<PathBuf>,
    },
    /// Merges the updates of a snapshot, if that is due.
    Merge {
        data: Source,
    },
}

#[derive(Serialize, Deserialize)]
pub enum Question {
    Query(Operation),
    Graph(Graph),
    /// With the base of its queries.
    Page(PageRequest, String),
}

/// What the page asks, as the JSON that it sends. Its offsets count UTF-16 units, as JavaScript does.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PageRequest {
    /// The tokens of a text, and its error.
    Analysis {
        text: String,
    },
    Completions {
        text: String,
        offset: usize,
    },
    /// Some rows of a query, from this one on.
    Results {
        text: String,
        offset: u64,
    },
    /// Of a node, which is spelled as in N-Triples. The query's `text` has the prefixes.
    Neighbours {
        text: String,
        node: String,
    },
    Examples {},
}

#[derive(Serialize, Deserialize)]
pub enum Change {
    Update(Operation),
    Graph(GraphChange),
}

#[derive(Serialize, Deserialize)]
pub enum Graph {
    Default,
    /// A valid IRI.
    Named(String),
}

/// A write of the Graph Store Protocol.
#[derive(Serialize, Deserialize)]
pub struct GraphChange {
    pub action: GraphAction,
    /// `None` if each quad is added to its own graph.
    pub graph: Option<Graph>,
    pub documents: Vec<Document>,
    /// The base of the documents, unless they go to a named graph.
    pub base: String,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum GraphAction {
    Add,
    Replace,
    Drop,
}

/// A body, or a part of one, in a temporary file.
#[derive(Serialize, Deserialize)]
pub struct Document {
    pub path: PathBuf,
    /// `None` if the content decides.
    pub media_type: Option<String>,
    pub charset: Option<String>,
}

impl Document {
    pub fn format(&self) -> Option<RdfFormat> {
        RdfFormat::from_media_type(self.media_type.as_deref()?)
    }
}

/// A query or an update, as the request gave it.
#[derive(Serialize, Deserialize)]
pub struct Operation {
    pub text: String,
    pub base: String,
    pub dataset: Option<RequestedDataset>,
}

/// The graphs that the parameters of a request ask for.
#[derive(Serialize, Deserialize)]
pub enum RequestedDataset {
    Graphs {
        default: Vec<String>,
        named: Vec<String>,
    },
    /// The default graph is the union of all graphs.
    Union,
}

/// What the server needs for the headers of a response.
#[derive(Default, Serialize, Deserialize)]
pub struct Head {
    pub media_type: String,
    /// This and the warnings are known only if the body is already complete.
    pub length: Option<usize>,
    pub warnings: Vec<String>,
}

/// An error with its HTTP status.
#[derive(Debug, Serialize, Deserialize)]
pub struct Failure {
    pub status: u16,
    pub message: String,
}

#[derive(Serialize, Deserialize)]
pub enum Message {
    Head(Head),
    /// The last frame of an answer. A worker that has grown, so that it holds too much memory, is not used again.
    End {
        failure: Option<Failure>,
        has_grown: bool,
        /// Whether a [`GraphChange`] has made its graph.
        is_new_graph: bool,
    },
}

pub enum Frame {
    Message(Message),
    Body(Vec<u8>),
}

fn write_frame(kind: u8, bytes: &[u8]) -> io::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(&[&[kind][..], &(bytes.len() as u32).to_be_bytes(), bytes].concat())?;
    out.flush()
}

pub fn send_message(message: &Message) -> io::Result<()> {
    write_frame(0, &serde_json::to_vec(message)?)
}

pub fn send_body(bytes: &[u8]) -> io::Result<()> {
    bytes.chunks(FRAME).try_for_each(|chunk| write_frame(1, chunk))
}

pub async fn receive(source: &mut (impl AsyncRead + Unpin)) -> io::Result<Frame> {
    let kind = source.read_u8().await?;
    let mut bytes = vec![0; source.read_u32().await? as usize];
    source.read_exact(&mut bytes).await?;
    Ok(if kind == 0 { Frame::Message(serde_json::from_slice(&bytes)?) } else { Frame::Body(bytes) })
}

impl Failure {
    pub fn new(status: u16, cause: impl std::fmt::Display) -> Self {
        Self { status, message: format!("error: {cause}") }
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.message.trim_start_matches("error: "))
    }
}

impl std::error::Error for Failure {}
