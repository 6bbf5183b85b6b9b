//! For an XPath that is no twig: twigs of which a document must match one to be worth reading.
//!
//! They come only from what plain evaluation does before its first costly part. So a document
//! that they rule out could neither have matched nor have run past the work limit.

use super::Twig;
use super::compile::{ElementStep, predicate_test};
use crate::query::xpath::ast::{Axis, Expr, Function, Path, Start, Step, Type};

/// Twigs such that the expression selects nothing in a document where none of them matches.
pub fn needed(expr: &Expr) -> Option<Vec<Twig>> {
    match expr {
        Expr::Union(all) | Expr::Or(all) => {
            Some(all.iter().map(needed).collect::<Option<Vec<_>>>()?.concat())
        }
        Expr::And(all) | Expr::Call(Function::Boolean, all) => needed(all.first()?),
        Expr::Path(Path {
            start: Start::Filter(set, _),
            ..
        }) => needed(set),
        Expr::Path(Path { steps, .. }) => leading_twig(steps).map(|twig| vec![twig]),
        Expr::Compare(_, left, right) => match (&**left, &**right) {
            (nodes, Expr::Literal(_) | Expr::Number(_))
            | (Expr::Literal(_) | Expr::Number(_), nodes) => {
                needed(nodes).filter(|_| nodes.kind() == Type::Nodes)
            }
            _ => None,
        },
        _ => None,
    }
}

fn leading_twig(mut steps: &[Step]) -> Option<Twig> {
    let mut twig = Twig::empty();
    while let Some(step) = ElementStep::take(&mut steps) {
        if twig.extend(&step).is_none() || !add_predicates(&mut twig, &step) {
            break;
        }
    }
    (!twig.nodes.is_empty() && !twig.is_too_large()).then_some(twig)
}

/// Adds those that are tests, and says whether all the others are cheap.
fn add_predicates(twig: &mut Twig, step: &ElementStep) -> bool {
    for (place, predicate) in step.predicates.iter().enumerate() {
        let conjuncts = match predicate {
            // An operand of `and` that is a number is no position.
            Expr::And(all) if all.iter().all(|one| one.kind() != Type::Number) => &all[..],
            _ => std::slice::from_ref(predicate),
        };
        for conjunct in conjuncts {
            match predicate_test(conjunct, place == 0 && step.among_siblings) {
                Some(test) => twig.require(twig.output, test),
                None if is_cheap(conjunct) => {}
                None => return false,
            }
        }
    }
    true
}

/// Whether it looks only a fixed number of levels down from its context.
fn is_cheap(expr: &Expr) -> bool {
    match expr {
        Expr::Call(Function::Id, _) => false,
        Expr::Or(all) | Expr::And(all) | Expr::Union(all) | Expr::Call(_, all) => {
            all.iter().all(is_cheap)
        }
        Expr::Compare(_, left, right) | Expr::Arithmetic(_, left, right) => {
            is_cheap(left) && is_cheap(right)
        }
        Expr::Negate(inner) => is_cheap(inner),
        Expr::Literal(_) | Expr::Number(_) => true,
        Expr::Path(path) => {
            let is_near =
                |step: &Step| matches!(step.axis, Axis::Child | Axis::Attribute | Axis::Itself);
            let steps = path.steps.iter();
            path.start == Start::Context
                && steps.clone().all(is_near)
                && steps.flat_map(|step| &step.predicates).all(is_cheap)
        }
    }
}
