//! The modules that parse a file format, by way of `boreal`.
//!
//! boreal parses everything it finds in a slice. To have it parse one [`Part`], it is handed an
//! *excerpt*: a sparse copy of the object with only the bytes of that part, in which the headers
//! point to nothing else. So the cost is that of the part, whatever the size of the object.

mod certificates;
mod elf;
mod excerpt;
mod imports;
mod pe;
mod symbols;

use std::cell::OnceCell;
use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;

use boreal::memory::{Memory, Region};
use boreal::module::{
    EvalContext, ModuleDataMap, ModuleUserData, ScanContext, StaticValue, Value as Foreign,
};
use excerpt::Excerpt;

use super::Result;
use super::budget::Budget;
use super::value::Value;
use crate::engine::limits::MAX_MODULE_BYTES;
use crate::object::{Source, Unexamined, read_range};
use crate::signature::expr::{Call, Module, Part};

type Function<'a> = dyn Fn(&mut EvalContext, Vec<Foreign>) -> Option<Foreign> + 'a;

/// The parts of one object, each parsed at its first use.
pub struct Modules<'a> {
    source: &'a dyn Source,
    parts: [OnceCell<Result<Box<Parsed>>>; Part::COUNT],
}

impl<'a> Modules<'a> {
    pub fn new(source: &'a dyn Source) -> Self {
        Self { source, parts: Default::default() }
    }

    pub fn get(&self, part: Part) -> Result<&Parsed> {
        let parsed = self.parts[part as usize].get_or_init(|| self.parse(part).map(Box::new));
        parsed.as_deref().map_err(Clone::clone)
    }

    fn parse(&self, part: Part) -> Result<Parsed> {
        let head = read_range(self.source, 0, 4)?;
        let excerpt = match part.module() {
            _ if !part.magics().iter().any(|magic| head.starts_with(magic)) => None,
            Module::Elf => elf::excerpt(self.source, part)?,
            Module::MachO => Some(Excerpt::whole(self.source, Module::MachO)?),
            _ => pe::excerpt(self.source, part)?,
        };
        let Some(excerpt) = excerpt else { return Ok(Parsed::nothing()) };
        let mut parsed = Parsed::new(part.module(), &excerpt)?;
        match part {
            Part::PeHeaders => pe::amend(&mut parsed.fields, self.source.size()),
            Part::PeWhole => parsed.checksum = parsed.ask(Module::Pe, "calculate_checksum", excerpt.bytes()),
            _ => {}
        }
        // `rva_to_offset` reads the headers again.
        parsed.excerpt = (part == Part::PeHeaders).then_some(excerpt);
        Ok(parsed)
    }
}

/// A PE file's imports as the text that an import hash is taken of: `library.function`, in lower
/// case and joined by commas.
pub fn import_list(source: &dyn Source) -> Result<Option<Vec<u8>>> {
    fn member<'a>(object: &'a Foreign, name: &str) -> Option<&'a Foreign> {
        if let Foreign::Object(fields) = object { fields.get(name) } else { None }
    }
    fn items(array: Option<&Foreign>) -> &[Foreign] {
        if let Some(Foreign::Array(items)) = array { items } else { &[] }
    }
    let text = |object, name| match member(object, name) {
        Some(Foreign::Bytes(text)) => text.to_ascii_lowercase(),
        _ => Vec::new(),
    };
    let (parsed, mut names) = (Modules::new(source).parse(Part::PeImports)?, Vec::new());
    for library in items(parsed.field("import_details")) {
        let file = text(library, "library_name");
        let stem =
            [b".dll", b".sys", b".ocx"].iter().find_map(|ending| file.strip_suffix(*ending)).unwrap_or(&file);
        names.extend(
            items(member(library, "functions"))
                .iter()
                .map(|function| [stem, &text(function, "name")].join(&b'.')),
        );
    }
    Ok((!names.is_empty()).then(|| names.join(&b',')))
}

/// What a module made of one part.
pub struct Parsed {
    fields: HashMap<&'static str, Foreign>,
    data: ModuleDataMap<'static>,
    excerpt: Option<Excerpt>,
    checksum: Option<Foreign>,
    /// The results of the functions without arguments, such as `imphash`, which many rules share.
    constants: [OnceCell<Option<Foreign>>; CONSTANTS.len()],
}

const CONSTANTS: [&str; 3] = ["imphash", "import_md5", "telfhash"];

impl Parsed {
    /// What an object of another format has.
    pub fn nothing() -> Self {
        static NO_SETTINGS: LazyLock<ModuleUserData> = LazyLock::new(ModuleUserData::default);
        let (fields, data) = (HashMap::new(), ModuleDataMap::new(&NO_SETTINGS));
        Self { fields, data, excerpt: None, checksum: None, constants: Default::default() }
    }

    fn new(module: Module, excerpt: &Excerpt) -> Result<Self> {
        let mut parsed = Self::nothing();
        let region = Region { start: 0, mem: excerpt.bytes() };
        let parse = || {
            module.library().setup_new_scan(&mut parsed.data);
            let mut context =
                ScanContext { region: &region, module_data: &mut parsed.data, process_memory: false };
            module.library().get_dynamic_values(&mut context, &mut parsed.fields);
        };
        catch_unwind(AssertUnwindSafe(parse))
            .map_err(|_| Unexamined(format!("the `{}` module failed on it", module.name())))?;
        Ok(parsed)
    }

    pub fn field(&self, name: &str) -> Option<&Foreign> {
        self.fields.get(name)
    }

    /// Calls a function that looks at this part.
    pub fn function(&self, call: &Call, arguments: &[Value<'_>], budget: &Budget) -> Result<Value<'_>> {
        let name = call.name.as_str();
        if let Some(index) = CONSTANTS.iter().position(|constant| *constant == name) {
            let result = self.constants[index].get_or_init(|| self.ask(call.module, name, &[]));
            return Ok(result.as_ref().map_or(Value::Undefined, Value::from));
        }
        let value = match name {
            "calculate_checksum" => self.checksum.as_ref().map_or(Value::Undefined, Value::from),
            "imports" => symbols::imports(self, arguments, budget)?,
            "import_rva" => symbols::import_rva(self, symbols::STANDARD, arguments, budget)?,
            "delayed_import_rva" => symbols::import_rva(self, symbols::DELAYED, arguments, budget)?,
            "exports" => symbols::export_index(self, arguments, budget)?.is_some().into(),
            "exports_index" => {
                symbols::export_index(self, arguments, budget)?.map_or(Value::Undefined, Value::natural)
            }
            "is_dll" => self
                .library_function(call, arguments)
                .integer()
                .map_or(Value::Undefined, |flag| (flag != 0).into()),
            _ => self.library_function(call, arguments),
        };
        Ok(if !value.is_defined() && call.defaults_to_zero() { Value::Integer(0) } else { value })
    }

    /// Calls a function as boreal has it.
    pub fn library_function(&self, call: &Call, arguments: &[Value<'_>]) -> Value<'static> {
        match call.module.fixed(&call.name) {
            Some(StaticValue::Function { fun, .. }) => self.call(fun, arguments),
            _ => Value::Undefined,
        }
    }

    pub fn call(&self, function: &Function<'_>, arguments: &[Value<'_>]) -> Value<'static> {
        let bytes = self.excerpt.as_ref().map_or(&[][..], Excerpt::bytes);
        Value::returned(self.run(function, arguments.iter().map(Value::to_foreign).collect(), bytes))
    }

    fn ask(&self, module: Module, name: &str, bytes: &[u8]) -> Option<Foreign> {
        let StaticValue::Function { fun, .. } = module.fixed(name)? else { return None };
        self.run(fun, Vec::new(), bytes)
    }

    fn run(&self, function: &Function<'_>, arguments: Vec<Foreign>, bytes: &[u8]) -> Option<Foreign> {
        let mem = &mut Memory::Direct(bytes);
        function(&mut EvalContext { mem, module_data: &self.data, process_memory: false }, arguments)
    }
}

/// Refuses to hold more than the cap in memory for a module.
pub fn within_cap(module: Module, bytes: u64) -> Result<()> {
    if bytes > MAX_MODULE_BYTES {
        let (name, cap) = (module.name(), MAX_MODULE_BYTES >> 20);
        return Err(Unexamined(format!("the `{name}` module needs more of it than its limit of {cap} MiB")));
    }
    Ok(())
}
