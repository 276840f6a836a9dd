//! The command line, as clap parses it. The doc comments here are the text of `--help`.

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use oxigraph::io::RdfFormat;
use oxigraph::model::{NamedNode, Variable};
use sparpath::{Optimization, TokenClass};

use crate::output::guard::Limits;
use crate::output::{Format, rdf_format};

/// Query RDF files with SPARQL, and with paths that test, count and compare on their way.
#[derive(Parser)]
#[command(
    name = "sparpath",
    version,
    after_help = "Examples:
  sparpath query -d people.ttl 'SELECT ?y { :ann (:knows[:worksAt]){1,3} ?y }'
  sparpath query -d roads.ttl 'SELECT ?p { MATCH SHORTEST { ?p = :a :road+ :b } }'
  sparpath info people.ttl
  sparpath shell -d people.ttl
  sparpath serve -d people.ttl"
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a query
    #[command(after_help = "Examples:
  sparpath query -d people.ttl 'SELECT ?y { :ann (:knows[:worksAt]){1,3} ?y }'
  sparpath query -d people.ttl --var min=30 'SELECT * { ?x :knows[:age > ?min]+ ?y }'
  sparpath query -d big.sparpath --query-file q.rq -r results.csv")]
    Query(Box<QueryArguments>),
    /// Load the data once, and type queries, with history and completion
    #[command(after_help = "A statement ends with `;`. Type .help for the commands.

Examples:
  sparpath shell -d people.ttl
  sparpath shell -d dump.nt --prefix =http://example.org/ --labels
  sparpath shell -d big.sparpath < queries.rq")]
    Shell(Box<ShellArguments>),
    /// Run an update, and write the new data
    #[command(after_help = "Examples:
  sparpath update -d people.ttl -o more.ttl 'INSERT { ?x :near ?y } WHERE { ?x :knows{1,3} ?y }'
  sparpath update -d big.sparpath --in-place 'INSERT DATA { :ann :knows :bob }'
  sparpath update --location database --update-file closure.ru")]
    Update(Box<UpdateArguments>),
    /// Answer queries over HTTP, as a SPARQL endpoint with a page to try them on
    #[command(
        alias = "serve-read-only",
        after_help = "Examples:
  sparpath serve -d people.ttl
  sparpath serve -d big.sparpath --allow-update --in-place
  sparpath serve --location database --allow-update --bind localhost:3030
  curl localhost:7878/query --data-urlencode 'query=ASK { :ann :knows{3} :dan }'"
    )]
    Serve(Box<ServeArguments>),
    /// Save RDF files as a snapshot, which `query -d` opens at once
    #[command(after_help = "Examples:
  sparpath build -d big.nt -o big.sparpath
  curl https://example.org/dump.nt.gz | sparpath build -d - -o dump.sparpath --max-memory 4GB")]
    Build(BuildArguments),
    /// List what any data holds: its namespaces, classes and predicates, with counts
    #[command(after_help = "Examples:\n  sparpath info dump.nt\n  sparpath info big.sparpath")]
    Info(InfoArguments),
    /// Write a query as plain SPARQL or as Datalog, for another engine
    #[command(after_help = "Examples:
  sparpath translate --to sparql 'PREFIX : <urn:> SELECT ?y { :ann (:knows[:worksAt]){1,3} ?y }'
  sparpath translate --to datalog --facts -d people.ttl 'SELECT ?y { :ann (:knows[:worksAt])+ ?y }' | clingo")]
    Translate(TranslateArguments),
    /// Run the tests of W3C-style manifests
    #[command(after_help = "Example:\n  sparpath test fixtures/manifest.ttl --on store")]
    Test(TestArguments),
    /// Print the completions for a shell
    #[command(
        after_help = "Example:\n  sparpath completions bash > ~/.local/share/bash-completion/completions/sparpath"
    )]
    Completions { shell: clap_complete::Shell },
    /// Print the man page, or write one for each command
    #[command(
        after_help = "Examples:\n  sparpath man | man -l -\n  sparpath man --output ~/.local/share/man/man1"
    )]
    Man {
        /// The folder for all the pages
        #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath)]
        output: Option<PathBuf>,
    },
    /// Work for `serve`, which starts this
    #[command(hide = true)]
    Worker,
}

#[derive(Args)]
pub struct TextArguments {
    /// The query. Without one, it is read from standard input
    #[arg(value_name = "QUERY", group = "text")]
    pub positional: Option<String>,
    /// Taken only to explain the slip `query FILE TEXT`
    #[arg(hide = true)]
    pub surplus: Option<String>,
    /// The query
    #[arg(short, long, value_name = "TEXT", group = "text")]
    pub query: Option<String>,
    /// A file that holds the query
    #[arg(long, value_name = "FILE", group = "text", value_hint = ValueHint::FilePath)]
    pub query_file: Option<PathBuf>,
    /// The base of the query's relative IRIs [default: the IRI of --query-file]
    #[arg(long, value_name = "IRI", value_parser = iri)]
    pub query_base: Option<NamedNode>,
}

#[derive(Args)]
pub struct QueryArguments {
    #[command(flatten)]
    pub text: TextArguments,
    /// Give a variable a value, such as min=30, who=:ann or name='"Ann"@en'
    #[arg(long = "var", value_name = "NAME=TERM", value_parser = variable)]
    pub variables: Vec<(Variable, String)>,
    /// Make the default graph the union of all graphs
    #[arg(long)]
    pub union_default_graph: bool,
    /// table, tsv, csv, json or xml; for graphs, ttl, nt or any RDF format; dot or mermaid to draw routes or a graph
    /// [default: by the results file's extension; a table on a terminal, else TSV; Turtle for graphs]
    #[arg(long, value_name = "FORMAT", value_parser = Format::named)]
    pub results_format: Option<Format>,
    /// Write the results to this file, once the query has succeeded
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub results_file: Option<PathBuf>,
    /// In a table, show nodes by their labels: the values of this predicate, or else of rdfs:label or the like
    #[arg(long, value_name = "IRI")]
    pub labels: Option<Option<String>>,
    /// In CSV, put a ' before each text that a spreadsheet would take for a formula
    #[arg(long)]
    pub escape_formulas: bool,
    /// Also write the triples that the query reads, on which it gives the same answer [default format: N-Quads]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, conflicts_with = "stock")]
    pub needed_subgraph: Option<PathBuf>,
    /// Print the plan, and after the results what each step did, on standard error
    #[arg(long)]
    pub explain: bool,
    /// Print times and counts as JSON, on the last line of standard error
    #[arg(long)]
    pub stats: bool,
    /// Run the query this many times and print its results once; --stats gives the fastest run
    #[arg(long, value_name = "N", default_value = "1")]
    pub repeat: NonZeroU32,
    /// Search a snapshot of the data, or an oxigraph store in place [default: store with --location, else snapshot]
    #[arg(long, value_name = "BACK END", conflicts_with = "stock")]
    pub on: Option<Backend>,
    /// Use oxigraph's own store and evaluator, with no extensions
    #[arg(long)]
    pub stock: bool,
    /// Switch a fast path off, to measure it
    #[arg(long, value_name = "NAME", value_parser = optimization(), conflicts_with = "stock")]
    pub without: Vec<Optimization>,
    /// Pass this many rows at a time between operators, to test or measure that [default: 4096]
    #[arg(long, value_name = "ROWS", conflicts_with = "stock")]
    pub batch_size: Option<NonZeroUsize>,
    #[command(flatten)]
    pub data: DataArguments,
    #[command(flatten)]
    pub limits: LimitArguments,
}

#[derive(Args)]
#[command(
    mut_arg("timeout_s", |flag| flag.help("Stop a statement after this many seconds")),
    mut_arg("max_memory", |flag| flag.help("Stop a statement that adds more memory than this, such as 500M or 2GiB"))
)]
pub struct ShellArguments {
    /// Make the default graph the union of all graphs
    #[arg(long)]
    pub union_default_graph: bool,
    /// The format of results, as for `query` [default: a table on a terminal, else TSV; Turtle for graphs]
    #[arg(long, value_name = "FORMAT", value_parser = Format::named)]
    pub results_format: Option<Format>,
    /// In a table, show nodes by their labels: the values of this predicate, or else of rdfs:label or the like
    #[arg(long, value_name = "IRI")]
    pub labels: Option<Option<String>>,
    #[command(flatten)]
    pub data: DataArguments,
    #[command(flatten)]
    pub limits: LimitArguments,
}

#[derive(Args)]
pub struct UpdateArguments {
    /// The update. Without one, it is read from standard input
    #[arg(value_name = "UPDATE", group = "text")]
    pub positional: Option<String>,
    /// The update
    #[arg(short, long, value_name = "TEXT", group = "text")]
    pub update: Option<String>,
    /// A file that holds the update
    #[arg(long, value_name = "FILE", group = "text", value_hint = ValueHint::FilePath)]
    pub update_file: Option<PathBuf>,
    /// The base of the update's relative IRIs [default: the IRI of --update-file]
    #[arg(long, value_name = "IRI", value_parser = iri)]
    pub update_base: Option<NamedNode>,
    /// The file for all the new data: RDF, or a snapshot if it ends with .sparpath [default: standard output]
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath, conflicts_with = "location")]
    pub output: Option<PathBuf>,
    /// Change the one input file. A snapshot takes only the time of the change
    #[arg(long, conflicts_with_all = ["location", "output"])]
    pub in_place: bool,
    /// The RDF format to write [default: by the file's extension; TriG on standard output]
    #[arg(long, value_name = "NAME", value_parser = rdf_format, conflicts_with = "location")]
    pub output_format: Option<RdfFormat>,
    #[command(flatten)]
    pub data: DataArguments,
    #[command(flatten)]
    pub limits: LimitArguments,
}

#[derive(Args)]
#[command(
    mut_arg("timeout_s", |flag| flag.default_value("60").help("Stop a request after this many seconds")),
    mut_arg("max_memory", |flag| flag.default_value("2GiB").help("Stop a request that uses more memory than this"))
)]
pub struct ServeArguments {
    /// The host and the port to listen on. Port 0 takes a free one
    #[arg(short, long, value_name = "ADDRESS", default_value = "localhost:7878")]
    pub bind: String,
    /// Make the default graph the union of all graphs
    #[arg(long)]
    pub union_default_graph: bool,
    /// On the page, show nodes by this predicate [default: rdfs:label or the like]
    #[arg(long, value_name = "IRI")]
    pub labels: Option<Option<String>>,
    /// Take updates. They change a database; on files, they last until the server ends, unless --in-place is given
    #[arg(long)]
    pub allow_update: bool,
    /// Save each update in the snapshot before answering it
    #[arg(long, requires = "allow_update", conflicts_with = "location")]
    pub in_place: bool,
    /// Take writes only with the bearer token that this file holds
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, requires = "allow_update")]
    pub update_token_file: Option<PathBuf>,
    /// Let SERVICE send requests to any address that this machine reaches
    #[arg(long)]
    pub allow_service: bool,
    /// Let LOAD fetch from any address that this machine reaches. It never reads a file
    #[arg(long, requires = "allow_update")]
    pub allow_load: bool,
    /// Let web pages of any origin query. Pages of an origin that is named may update too
    #[arg(long, value_name = "ORIGIN", num_args = 0..=1, default_missing_value = "*")]
    pub cors: Vec<String>,
    /// Answer under this host name too, besides localhost, IP addresses and the name in --bind
    #[arg(long, value_name = "NAME")]
    pub allow_host: Vec<String>,
    /// Answer 503 while this many requests are running
    #[arg(long, value_name = "N", default_value = "64", value_parser = clap::value_parser!(u16).range(1..))]
    pub max_queries: u16,
    /// Answer 413 to a larger body
    #[arg(long, value_name = "SIZE", default_value = "16MiB", value_parser = size)]
    pub max_body: u64,
    #[command(flatten)]
    pub data: DataArguments,
    #[command(flatten)]
    pub limits: LimitArguments,
}

#[derive(Args)]
#[command(next_help_heading = "Limits")]
pub struct LimitArguments {
    /// Fail after this many seconds, loading included
    #[arg(long, value_name = "N", value_parser = seconds)]
    pub timeout_s: Option<Duration>,
    /// Fail on using more memory than this, such as 500M or 2GiB
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub max_memory: Option<u64>,
    /// How many states a hard MATCH may store for each start before it fails [default: 20000000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1_000_000_000))]
    pub work_budget: Option<u64>,
}

impl LimitArguments {
    pub fn limits(&self) -> Limits {
        Limits { time: self.timeout_s, memory: self.max_memory }
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Data")]
pub struct DataArguments {
    /// An RDF file in any format, compressed or not; a folder of them; `-` for standard input; or a saved snapshot
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    pub data: Vec<PathBuf>,
    /// A database that oxigraph made (feature rocksdb)
    #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath, conflicts_with_all = ["data", "named_graph"])]
    pub location: Option<PathBuf>,
    /// Load a file's triples as a named graph
    #[arg(long, value_name = "IRI=FILE", value_parser = named_graph)]
    pub named_graph: Vec<(NamedNode, PathBuf)>,
    /// The format of the files, as an extension or a media type [default: by their content]
    #[arg(long, value_name = "NAME", value_parser = rdf_format)]
    pub format: Option<RdfFormat>,
    /// The base of the files' relative IRIs [default: each file's own IRI]
    #[arg(long, value_name = "IRI", value_parser = iri)]
    pub base: Option<NamedNode>,
    /// Declare a prefix, such as ex=http://example.org/, or =IRI for `:`. It wins over those of the data
    #[arg(long, value_name = "NAME=IRI", value_parser = prefix)]
    pub prefix: Vec<(String, String)>,
    /// Pass over what cannot be read, and say how much that was
    #[arg(long)]
    pub lenient: bool,
    /// Use at most this many threads [default: every core]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
}

#[derive(Args)]
#[command(
    mut_arg("work_budget", |flag| flag.hide(true)),
    mut_arg("max_memory", |flag| flag.help("Sort on the disk to stay under this, such as 500M or 2GiB [default: half of the memory]"))
)]
pub struct BuildArguments {
    /// The snapshot file to write
    #[arg(short, long, value_name = "SNAPSHOT", value_hint = ValueHint::FilePath)]
    pub output: PathBuf,
    /// Store the pairs of this path, so that queries jump along it. It may use the data's prefixes
    #[arg(long, value_name = "PATH")]
    pub index: Vec<String>,
    /// The folder for what does not fit in memory [default: that of the output]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub temp_dir: Option<PathBuf>,
    #[command(flatten)]
    pub data: DataArguments,
    #[command(flatten)]
    pub limits: LimitArguments,
}

#[derive(Args)]
pub struct InfoArguments {
    /// The same as --data
    #[arg(value_name = "FILE", value_hint = ValueHint::AnyPath, conflicts_with = "location")]
    pub files: Vec<PathBuf>,
    /// List every namespace and class, and not only the 20 largest
    #[arg(long)]
    pub all: bool,
    #[command(flatten)]
    pub data: DataArguments,
}

#[derive(Args)]
pub struct TranslateArguments {
    #[command(flatten)]
    pub text: TextArguments,
    /// The language to write
    #[arg(long, value_name = "LANGUAGE")]
    pub to: Target,
    /// Write the default graph of the data as facts, after the Datalog program
    #[arg(long)]
    pub facts: bool,
    #[command(flatten)]
    pub data: DataArguments,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Target {
    Sparql,
    Datalog,
}

#[derive(Args)]
pub struct TestArguments {
    /// Manifest files, or folders with a manifest.ttl
    #[arg(required = true, value_name = "MANIFEST", value_hint = ValueHint::AnyPath)]
    pub manifests: Vec<PathBuf>,
    /// What the cases run on
    #[arg(long, value_name = "BACK END", default_value = "snapshot", conflicts_with = "stock")]
    pub on: Backend,
    /// Use oxigraph's own store and evaluator, with no extensions
    #[arg(long)]
    pub stock: bool,
    /// Write the actual result over an expected one that differs or is missing
    #[arg(long)]
    pub bless: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Backend {
    Snapshot,
    Store,
}

fn iri(text: &str) -> Result<NamedNode, String> {
    let bare = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(text);
    NamedNode::new(bare).map_err(|cause| format!("`{bare}` is not an absolute IRI: {cause}"))
}

/// Both sides may hold an `=`. The split is the first that leaves a file which exists, or else the last.
fn named_graph(text: &str) -> Result<(NamedNode, PathBuf), String> {
    let splits = || text.match_indices('=').map(|(at, _)| (&text[..at], PathBuf::from(&text[at + 1..])));
    let (name, file) =
        splits().find(|(_, file)| file.exists()).or(splits().next_back()).ok_or("expected IRI=FILE")?;
    Ok((iri(name)?, file))
}

fn prefix(text: &str) -> Result<(String, String), String> {
    let (name, namespace) =
        text.split_once('=').ok_or("expected NAME=IRI, such as ex=http://example.org/")?;
    let name = name.strip_suffix(':').unwrap_or(name);
    let token = sparpath::tokens(&format!("{name}:")).next();
    if name.contains(':') || token != Some((TokenClass::PrefixedName, 0..name.len() + 1)) {
        return Err(format!("`{name}` is not the name of a prefix"));
    }
    Ok((name.to_owned(), iri(namespace)?.into_string()))
}

fn variable(text: &str) -> Result<(Variable, String), String> {
    let (name, term) = text.split_once('=').ok_or("expected NAME=TERM, such as min=30")?;
    let name = Variable::new(name.trim_start_matches(['?', '$']))
        .map_err(|_| format!("`{name}` is not the name of a variable"))?;
    Ok((name, term.to_owned()))
}

fn seconds(text: &str) -> Result<Duration, String> {
    let positive = text.parse().ok().filter(|seconds| *seconds > 0.0);
    positive
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or_else(|| "expected a number above 0".to_owned())
}

fn size(text: &str) -> Result<u64, String> {
    let bytes = text.parse::<ByteSize>().ok().map(|size| size.0).filter(|bytes| *bytes > 0);
    bytes.ok_or_else(|| "expected a size, such as 500M or 2GiB".to_owned())
}

fn optimization() -> impl TypedValueParser<Value = Optimization> {
    let named = |name: String| {
        Optimization::ALL.iter().copied().find(|known| known.to_string() == name).ok_or("unknown")
    };
    PossibleValuesParser::new(Optimization::ALL.iter().map(ToString::to_string)).try_map(named)
}
