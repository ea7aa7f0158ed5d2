//! The syntax tree. The parser builds it, and resolution fills in what each name refers to.
//!
//! `Hash` leaves out places and the spelling of variables. What it writes is a term's key.

use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashSet;

use crate::deep::descend;
use crate::value::{Blob, Data};

/// A piece of syntax with its place in the source.
pub(super) struct At<T: Default> {
    pub(super) span: Range<usize>,
    pub(super) form: T,
}

/// All recursion in the tree passes through here.
impl<T: Default> Drop for At<T> {
    fn drop(&mut self) {
        descend(|| drop(std::mem::take(&mut self.form)));
    }
}

impl<T: Default + Hash> Hash for At<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        descend(|| self.form.hash(state));
    }
}

/// A name as it was written.
#[derive(Clone)]
pub(super) struct Identifier {
    pub(super) text: Arc<str>,
    pub(super) span: Range<usize>,
}

impl Hash for Identifier {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

/// Where a variable's value is kept.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Slot {
    Captured(usize),
    Local(usize),
}

#[derive(Clone, PartialEq, Hash)]
pub(super) enum Constant {
    Integer(i64),
    Boolean(bool),
    Text(Arc<str>),
}

#[derive(Clone, Copy, PartialEq, Hash)]
pub(super) enum Operator {
    Or,
    And,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Cons,
    Append,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Operator {
    pub(super) fn symbol(self) -> &'static str {
        match self {
            Self::Or => "or",
            Self::And => "and",
            Self::Equal => "==",
            Self::Unequal => "!=",
            Self::Less => "<",
            Self::AtMost => "<=",
            Self::Greater => ">",
            Self::AtLeast => ">=",
            Self::Cons => "::",
            Self::Append => "++",
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Hash)]
pub(super) enum Function {
    Not,
    Negate,
    Head,
    Tail,
    Len,
}

#[derive(Default, Hash)]
pub(super) enum Expression {
    #[default]
    Unit,
    Constant(Constant),
    Variable(Identifier, Slot),
    Tuple(Vec<At<Expression>>),
    List(Vec<At<Expression>>),
    Apply(Function, Box<At<Expression>>),
    /// Operators of one precedence in a row. It is flat, so that a long sum is not deep.
    Chain(Box<At<Expression>>, Vec<(Operator, At<Expression>)>),
    If(Box<[At<Expression>; 3]>),
}

#[derive(Default, Hash)]
pub(super) enum Pattern {
    #[default]
    Ignore,
    Bind(Identifier),
    Constant(Constant),
    Tuple(Vec<At<Pattern>>),
    /// The first items, and the list of the others if there may be any.
    List(Vec<At<Pattern>>, Option<Box<At<Pattern>>>),
}

#[derive(Default, Hash)]
pub(super) enum Term {
    #[default]
    Stop,
    Send(At<Expression>, At<Expression>),
    Receive {
        channel: At<Expression>,
        repeated: bool,
        then: Arc<Closure>,
    },
    Parallel(Vec<At<Term>>),
    /// The parameters are the new channels.
    New(Arc<Closure>),
    Repeat(Box<At<Term>>),
    If(At<Expression>, Box<[At<Term>; 2]>),
    Let(At<Pattern>, At<Expression>, Box<At<Term>>),
    Call(Identifier, usize, Vec<At<Expression>>),
}

/// A term under binders, which is elaborated only when they get their values.
pub(super) struct Closure {
    pub(super) parameters: Vec<At<Pattern>>,
    pub(super) body: At<Term>,
    /// What it needs of the frame around it. Around a definition are the free channels, as locals.
    pub(super) captures: Vec<Slot>,
    pub(super) calls: bool,
    key: OnceLock<Arc<Blob>>,
}

impl Closure {
    pub(super) fn new(parameters: Vec<At<Pattern>>, body: At<Term>) -> Arc<Self> {
        Arc::new(Self { parameters, body, captures: Vec::new(), calls: false, key: OnceLock::new() })
    }

    /// Equal for closures that do the same with the same captures and definitions, in any script.
    pub(super) fn key(&self) -> Data {
        Data::Shared(self.key.get_or_init(|| key(&(&self.parameters, &self.body))).clone())
    }
}

impl Hash for Closure {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.parameters, &self.body, &self.captures).hash(state);
    }
}

pub(super) struct Definition {
    pub(super) name: Identifier,
    pub(super) closure: Arc<Closure>,
}

/// A whole script, resolved.
pub(super) struct Unit {
    pub(super) definitions: Vec<Definition>,
    pub(super) main: Arc<Closure>,
    /// In order of first occurrence, so those of the definitions come first.
    pub(super) free: Vec<Arc<str>>,
    pub(super) free_in_definitions: usize,
    pub(super) definitions_key: OnceLock<Arc<Blob>>,
    /// Where the continuations of the receives that [serve](Self::serves) begin.
    pub(super) servers: OnceLock<FxHashSet<usize>>,
}

impl Unit {
    pub(super) fn definitions_key(&self) -> Data {
        let all = || self.definitions.iter().map(|each| (&each.name.text, &each.closure)).collect::<Vec<_>>();
        Data::Shared(self.definitions_key.get_or_init(|| key(&all())).clone())
    }

    pub(super) fn key(&self) -> (Data, Data, &[Slot]) {
        (self.definitions_key(), self.main.key(), &self.main.captures)
    }
}

/// All that `Hash` writes for `syntax`. That is free of prefixes, so different trees differ in it.
fn key(syntax: &impl Hash) -> Arc<Blob> {
    struct Bytes(Vec<u8>);

    impl Hasher for Bytes {
        fn write(&mut self, bytes: &[u8]) {
            self.0.extend(bytes);
        }

        fn finish(&self) -> u64 {
            self.0.len() as u64
        }
    }

    let mut bytes = Bytes(Vec::new());
    syntax.hash(&mut bytes);
    Blob::new(Data::Bytes(bytes.0))
}
