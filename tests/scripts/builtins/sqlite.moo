// only: toaststunt
db = sqlite_open(":memory:");
sqlite_query(db, "create table t(a, b); insert into t values (1, '#2'), (2.0, null), ('x', '7')");  // => {}
sqlite_query(db, "select * from t");  // => {{1, #2}, {2.0, "NULL"}, {"x", 7}}
sqlite_query(db, "select a as first from t limit 1; select 1e20 as second", 1);  // => {{{"first", 1}}, {{"second", 1e+20}}}
sqlite_execute(db, "insert into t values (?, ?)", {#5, "it's"});  // => {}
sqlite_last_insert_row_id(db);  // => 4
sqlite_execute(db, "select a from t where b regexp ?; select 1", {"^it"});  // => "SQLite REGEXP called with invalid string."
sqlite_execute(db, "select a from t where b not null and b regexp ?; select 1", {"^it"});  // => {{#5}}
sqlite_execute(db, "select ?, ?", {{}});  // => {{"NULL", "NULL"}}
sqlite_query(db, "selekt");  // => "near \"selekt\": syntax error"
sqlite_query(db, "pragma foreign_keys");  // => {{0}}
{sqlite_limit(db, "LIMIT_COLUMN", 5), sqlite_limit(db, 2, -1)};  // => {2000, 5}
plain = sqlite_open(":memory:", 8);
sqlite_query(plain, "select 1, 2.0, 1e20, null, 'a' || char(10) || 'b'") == {{"1", "2.0", "1.0e+20", "", chr("a", 9, "b")}};  // => 1
sqlite_info(plain);  // => ["locks" -> 0, "parse_objects" -> 0, "parse_types" -> 0, "path" -> ":memory:", "sanitize_strings" -> 1]
{sqlite_close(db), sqlite_handles(), sqlite_query(db, "select 1")};  // => {0, {2}, E_INVARG}
sqlite_close(db);  // => raises E_INVARG
db = sqlite_open(":memory:");
sqlite_query(db, "select sqrt(16), pow(2, 10), log(100), log(2, 8), ln(1), mod(7, 4), ceil(1.5), floor(7), trunc(-1.5)");  // => {{4.0, 1024.0, 2.0, 3.0, 0.0, 3.0, 2.0, 7, -1.0}}
sqlite_query(db, "select sqrt(-1), ln(0), sqrt('9'), sqrt('x'), sqrt(null), degrees(pi()), atan2(0, 1), acosh(1)");  // => {{"NULL", "NULL", 3.0, "NULL", "NULL", 180.0, 0.0, 0.0}}
sqlite_query(db, "create table g(a, b as (sqrt(a)) stored); create index i on g(exp(a)); create view v as select log2(b) from g");  // => {}
sqlite_query(db, "insert into g values (16); pragma trusted_schema = off; select * from v");  // => {{2.0}}
sqlite_query(db, "select sqrt(1, 2)");  // => "wrong number of arguments to function sqrt()"
