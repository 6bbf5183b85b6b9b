//! Documents as four relational tables, with the region codes that structural joins need.
//!
//! `order` numbers a document's elements, attributes and text nodes depth first, and `gdorder`
//! its elements and attributes breadth first. Both start at 1; a root's depth is 0.

use foldhash::HashMap;
use rusqlite::{Connection, Result, Statement, params};

use crate::xml::{Document, LeafKind, Node, NodeKind};

const NODE_COLUMNS: &str = r#"(
    docID INTEGER NOT NULL,
    "order" INTEGER NOT NULL,
    maxorder INTEGER NOT NULL,
    depth INTEGER NOT NULL,
    pathID INTEGER NOT NULL REFERENCES Path,
    parentorder INTEGER,
    parentmax INTEGER,
    gdorder INTEGER NOT NULL,
    PRIMARY KEY (docID, "order")
) WITHOUT ROWID"#;

/// The file is thrown away after a failure, so it needs no journal.
const START: &str = r#"
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA foreign_keys = OFF;
PRAGMA user_version = 1;
BEGIN;
CREATE TABLE Path (pathID INTEGER PRIMARY KEY, pathexp TEXT NOT NULL);
CREATE TABLE Value (
    docID INTEGER NOT NULL,
    "order" INTEGER NOT NULL,
    pathID INTEGER NOT NULL REFERENCES Path,
    value TEXT NOT NULL,
    PRIMARY KEY (docID, "order")
);"#;

const FINISH: &str = "
CREATE UNIQUE INDEX PathByExpression ON Path (pathexp);
CREATE INDEX ElementByPath ON Element (pathID, docID, parentorder);
CREATE INDEX AttributeByPath ON Attribute (pathID, docID, parentorder);
ANALYZE;
COMMIT;";

/// A database being filled.
pub struct Tables<'d> {
    database: &'d Connection,
    element: Statement<'d>,
    attribute: Statement<'d>,
    value: Statement<'d>,
    path: Statement<'d>,
    paths: HashMap<String, i64>,
}

/// A node's place. Its `order` is one more than its place among the rows.
struct Row {
    node: Node,
    maxorder: u32,
    depth: u32,
    parent: Option<u32>,
}

impl<'d> Tables<'d> {
    /// Makes the tables in an empty database.
    pub fn create(database: &'d Connection) -> Result<Self> {
        database.execute_batch(START)?;
        let node_table = |name| {
            database.execute_batch(&format!("CREATE TABLE {name} {NODE_COLUMNS}"))?;
            database.prepare(&format!(
                "INSERT INTO {name} VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
            ))
        };
        Ok(Self {
            database,
            element: node_table("Element")?,
            attribute: node_table("Attribute")?,
            value: database.prepare("INSERT INTO Value VALUES (?, ?, ?, ?)")?,
            path: database.prepare("INSERT INTO Path VALUES (?, ?)")?,
            paths: HashMap::default(),
        })
    }

    /// Adds a document's rows.
    pub fn add(&mut self, id: i64, document: &Document) -> Result<()> {
        let rows = number(document);
        let mut next_gdorder = first_gdorders(document, &rows);
        // For each open element: its path's id, and that path's length.
        let (mut open, mut path) = (Vec::<(i64, usize)>::new(), String::new());
        for (row, order) in rows.iter().zip(1_u32..) {
            open.truncate(row.depth as usize);
            let (parent_path, length) = open.last().copied().unwrap_or_default();
            let (mark, name) = match document.kind(row.node) {
                NodeKind::Element(element) => ("/", document.name(element)),
                NodeKind::Attribute(_, attribute) => ("/@", attribute.name),
                NodeKind::Leaf(_) | NodeKind::Document => {
                    self.value.execute(params![
                        id,
                        order,
                        parent_path,
                        document.value(row.node)
                    ])?;
                    continue;
                }
            };
            path.truncate(length);
            path.extend([mark, document.qualified(name)]);
            let path_id = self.path_id(&path)?;
            let table = if row.node.as_element().is_some() {
                open.push((path_id, path.len()));
                &mut self.element
            } else {
                self.value
                    .execute(params![id, order, path_id, document.value(row.node)])?;
                &mut self.attribute
            };
            let parent = row
                .parent
                .map(|parent| (parent + 1, rows[parent as usize].maxorder));
            let (parentorder, parentmax) = parent.unzip();
            let gdorder = &mut next_gdorder[row.depth as usize];
            table.execute(params![
                id,
                order,
                row.maxorder,
                row.depth,
                path_id,
                parentorder,
                parentmax,
                *gdorder
            ])?;
            *gdorder += 1;
        }
        Ok(())
    }

    /// Builds the indexes and commits.
    pub fn finish(self) -> Result<()> {
        self.database.execute_batch(FINISH)
    }

    fn path_id(&mut self, path: &str) -> Result<i64> {
        if let Some(&id) = self.paths.get(path) {
            return Ok(id);
        }
        let id = self.paths.len() as i64 + 1;
        self.path.execute(params![id, path])?;
        self.paths.insert(path.to_owned(), id);
        Ok(id)
    }
}

/// The elements, attributes and text nodes in document order, with their region codes.
fn number(document: &Document) -> Vec<Row> {
    let (mut rows, mut element_rows) = (Vec::<Row>::new(), Vec::<u32>::new());
    for node in document.descendant_nodes(Node::DOCUMENT) {
        if matches!(document.kind(node), NodeKind::Leaf(leaf) if leaf.kind != LeafKind::Text) {
            continue;
        }
        let element = node.as_element();
        element_rows.extend(element.map(|_| rows.len() as u32));
        let attributes = element
            .into_iter()
            .flat_map(|element| document.attribute_nodes(element));
        for node in [node].into_iter().chain(attributes.map(|(node, _)| node)) {
            let parent = document.parent_node(node).and_then(Node::as_element);
            let parent = parent.map(|parent| element_rows[parent.index()]);
            let depth = parent.map_or(0, |parent| rows[parent as usize].depth + 1);
            rows.push(Row {
                node,
                maxorder: rows.len() as u32 + 1,
                depth,
                parent,
            });
        }
    }
    for place in (0..rows.len()).rev() {
        if let Row {
            parent: Some(parent),
            maxorder,
            ..
        } = rows[place]
        {
            let parent = &mut rows[parent as usize];
            parent.maxorder = parent.maxorder.max(maxorder);
        }
    }
    rows
}

/// The breadth-first number of the first element or attribute at each depth.
fn first_gdorders(document: &Document, rows: &[Row]) -> Vec<u32> {
    let deepest = rows.iter().map(|row| row.depth as usize).max().unwrap_or(0);
    let mut firsts = vec![0; deepest + 2];
    firsts[0] = 1;
    for row in rows
        .iter()
        .filter(|row| !matches!(document.kind(row.node), NodeKind::Leaf(_)))
    {
        firsts[row.depth as usize + 1] += 1;
    }
    for depth in 1..firsts.len() {
        firsts[depth] += firsts[depth - 1];
    }
    firsts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_get_both_orders_and_their_parents_codes() {
        let database = Connection::open_in_memory().unwrap();
        let mut tables = Tables::create(&database).unwrap();
        let xml = "<!--c--><book><by id='7'><name>Ann</name></by>and<by/></book>";
        tables.add(3, &Document::parse(xml).unwrap()).unwrap();
        tables.finish().unwrap();
        let lines = |columns: &str, from: &str| -> Vec<String> {
            let sql = format!(
                r#"SELECT concat_ws(' ', pathexp, docID, "order", {columns}) FROM {from} JOIN Path USING (pathID) ORDER BY "order""#
            );
            let mut statement = database.prepare(&sql).unwrap();
            statement
                .query_map([], |row| row.get(0))
                .unwrap()
                .map(Result::unwrap)
                .collect()
        };
        let codes = "maxorder, depth, gdorder, parentorder, parentmax";
        let elements = [
            "/book 3 1 7 0 1",
            "/book/by 3 2 5 1 2 1 7",
            "/book/by/name 3 4 5 2 5 2 5",
            "/book/by 3 7 7 1 3 1 7",
        ];
        assert_eq!(lines(codes, "Element"), elements);
        assert_eq!(lines(codes, "Attribute"), ["/book/by/@id 3 3 3 2 4 2 5"]);
        assert_eq!(
            lines("value", "Value"),
            [
                "/book/by/@id 3 3 7",
                "/book/by/name 3 5 Ann",
                "/book 3 6 and"
            ]
        );
    }
}
