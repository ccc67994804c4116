//! A parsed document that remembers repeated keys and where each value stood.

use std::borrow::Cow;

use serde_json::Value;

#[derive(Debug)]
pub struct Node<'a> {
    /// The byte offset in the document, if the parser returned a slice of the text and not a copy.
    pub offset: Option<usize>,
    pub data: Data<'a>,
}

#[derive(Debug)]
pub enum Data<'a> {
    Null,
    Text(Cow<'a, str>),
    /// A number or a boolean, and how it was spelt if that is known: `1.10` may be a name.
    Typed(Box<Value>, Option<Cow<'a, str>>),
    List(Vec<Node<'a>>),
    Map(Vec<Field<'a>>),
    /// A value under a custom `!tag`, which only other tools understand.
    Tagged,
}

#[derive(Debug)]
pub struct Field<'a> {
    pub key: Cow<'a, str>,
    pub offset: Option<usize>,
    pub value: Node<'a>,
}

impl<'a> Node<'a> {
    pub fn fields(&self) -> &[Field<'a>] {
        match &self.data {
            Data::Map(fields) => fields,
            _ => &[],
        }
    }

    pub fn items(&self) -> &[Self] {
        match &self.data {
            Data::List(items) => items,
            _ => &[],
        }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.fields().iter().find(|field| field.key == key).map(|field| &field.value)
    }

    pub fn text(&self) -> Option<&str> {
        match &self.data {
            Data::Text(text) | Data::Typed(_, Some(text)) => Some(text),
            _ => None,
        }
    }

    pub fn text_of(&self, key: &str) -> Option<&str> {
        self.get(key)?.text()
    }

    /// The second of two fields with one key.
    pub fn repeated_field(&self) -> Option<&Field<'a>> {
        let fields = self.fields();
        if fields.len() <= 16 {
            let repeats =
                |(index, field): &(usize, &Field)| fields[..*index].iter().any(|earlier| earlier.key == field.key);
            return fields.iter().enumerate().find(repeats).map(|(_, field)| field);
        }
        let mut seen = std::collections::HashSet::new();
        fields.iter().find(|field| !seen.insert(&field.key))
    }

    /// Applies `<<` keys: a mapping's own fields win, then those of the earlier source.
    pub(super) fn merge(&mut self) {
        match &mut self.data {
            Data::List(items) => {
                for item in items {
                    item.merge();
                }
            }
            Data::Map(fields) => {
                for field in fields.iter_mut() {
                    field.value.merge();
                }
                let is_merge =
                    |field: &mut Field| field.key == "<<" && matches!(field.value.data, Data::Map(_) | Data::List(_));
                for source in fields.extract_if(.., is_merge).collect::<Vec<_>>() {
                    let sources = match source.value.data {
                        Data::List(sources) => sources,
                        _ => vec![source.value],
                    };
                    for source in sources {
                        if let Data::Map(inherited) = source.data {
                            let taken: std::collections::HashSet<_> =
                                fields.iter().map(|field| field.key.clone()).collect();
                            fields.extend(inherited.into_iter().filter(|field| !taken.contains(&field.key)));
                        }
                    }
                }
            }
            _ => {}
        }
    }
}
