//! Sets of numbers as sorted spans that neither overlap nor touch.

/// From `start` up to, but without, `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span<T> {
    pub start: T,
    pub end: T,
}

/// Consecutive places in a variable's list of candidates.
pub type Run = Span<u32>;

impl<T> Span<T> {
    #[inline]
    pub fn new(start: T, end: T) -> Self {
        Self { start, end }
    }
}

impl Run {
    #[inline]
    pub fn single(place: u32) -> Self {
        Self::new(place, place + 1)
    }

    #[inline]
    pub fn len(self) -> u32 {
        self.end - self.start
    }
}

/// Adds a span that starts no earlier than the set's last.
#[inline]
pub fn append<T: Ord + Copy>(set: &mut Vec<Span<T>>, span: Span<T>) {
    match set.last_mut() {
        _ if span.start >= span.end => {}
        Some(last) if span.start <= last.end => last.end = last.end.max(span.end),
        _ => set.push(span),
    }
}

/// Makes a set of any spans.
pub fn normalise<T: Ord + Copy>(spans: &mut Vec<Span<T>>) {
    spans.retain(|span| span.start < span.end);
    spans.sort_unstable_by_key(|span| span.start);
    spans.dedup_by(|next, last| {
        let joins = next.start <= last.end;
        if joins {
            last.end = last.end.max(next.end);
        }
        joins
    });
}

/// Makes a set of any runs within `0..places`; without sorting, where they are many.
pub fn normalise_within(runs: &mut Vec<Run>, places: usize) {
    if runs.len() * 8 < places.max(256) {
        return normalise(runs);
    }
    let mut furthest = vec![0; places + 1];
    for run in runs.drain(..) {
        let end = &mut furthest[run.start as usize];
        *end = run.end.max(*end);
    }
    for (start, end) in (0..).zip(furthest) {
        append(runs, Run::new(start, end));
    }
}

#[inline]
pub fn contains<T: Ord + Copy>(set: &[Span<T>], value: T) -> bool {
    let next = set.partition_point(|span| span.end <= value);
    set.get(next).is_some_and(|span| span.start <= value)
}

/// What two sets have in common, in time that follows the smaller.
#[inline]
pub fn intersection<'a>(one: &'a [Run], other: &'a [Run]) -> impl Iterator<Item = Run> {
    let (few, many) = if one.len() <= other.len() {
        (one, other)
    } else {
        (other, one)
    };
    few.iter().flat_map(move |run| {
        let first = many.partition_point(|other| other.end <= run.start);
        many[first..]
            .iter()
            .take_while(|other| other.start < run.end)
            .map(|other| Run::new(other.start.max(run.start), other.end.min(run.end)))
    })
}

/// How many places a set holds.
#[inline]
pub fn size(set: &[Run]) -> u32 {
    set.iter().map(|run| run.len()).sum()
}

/// Every place in a set.
#[inline]
pub fn places(set: &[Run]) -> impl Iterator<Item = u32> {
    set.iter().flat_map(|run| run.start..run.end)
}

/// The part of a set from some place on.
#[inline]
pub fn from(set: &[Run], place: u32) -> impl Iterator<Item = Run> {
    let rest = set[gallop(set, |run| run.end <= place)..].iter();
    rest.map(move |run| Run::new(run.start.max(place), run.end))
}

/// The places in a sorted list of the values that lie in a span.
pub fn locate<T: Ord + Copy>(list: &[T], span: Span<T>) -> Run {
    let place = |bound: T| list.partition_point(|&value| value < bound) as u32;
    Run::new(place(span.start), place(span.end))
}

/// `partition_point`, for a point that is likely to be near the front.
#[inline]
pub fn gallop<T>(items: &[T], before: impl Fn(&T) -> bool) -> usize {
    let mut bound = 1;
    while items.get(bound - 1).is_some_and(&before) {
        bound *= 2;
    }
    let known = bound / 2;
    known + items[known..items.len().min(bound - 1)].partition_point(before)
}
