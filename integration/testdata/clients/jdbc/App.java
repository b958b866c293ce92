import java.io.StringReader;
import java.math.BigDecimal;
import java.nio.file.Files;
import java.nio.file.Path;
import java.sql.*;
import java.time.LocalDate;
import java.time.OffsetDateTime;
import java.util.*;
import org.postgresql.PGConnection;
import org.postgresql.util.PSQLException;

/** JDBC declares parameter types, and moves to named statements and binary after five runs. */
public class App {
    static Connection connection;

    public static void main(String[] args) throws Exception {
        Map<String, String> env = System.getenv();
        String url = "jdbc:postgresql://%s:%s/%s?reWriteBatchedInserts=true"
            .formatted(env.get("PGHOST"), env.get("PGPORT"), env.get("PGDATABASE"));
        connection = DriverManager.getConnection(url, env.get("PGUSER"), env.get("PGPASSWORD"));
        connection.setAutoCommit(false);
        if (args[0].equals("migrate")) {
            migrate();
        } else {
            write();
            bulk();
            read();
        }
        connection.commit();
        connection.close();
    }

    static void migrate() throws Exception {
        connection.createStatement().execute(Files.readString(Path.of("migration.sql")));
        DatabaseMetaData meta = connection.getMetaData();
        show(meta.getColumns(null, "public", "people", "%"),
            "COLUMN_NAME", "DATA_TYPE", "TYPE_NAME", "COLUMN_SIZE", "DECIMAL_DIGITS", "IS_NULLABLE");
        show(meta.getIndexInfo(null, "public", "people", false, true), "INDEX_NAME", "NON_UNIQUE", "COLUMN_NAME");
    }

    static void write() throws Exception {
        PreparedStatement insert = connection.prepareStatement(
            "INSERT INTO people (name, email, ssn, notes, born, salary, tax_no, photo, profile, token, seen, vip)"
                + " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?::jsonb, ?, ?, ?)", Statement.RETURN_GENERATED_KEYS);
        for (int i = 0; i < 7; i++) {
            bind(insert, "Ada", "ada" + i + "@canary.example", "900-11-000" + i, "hush-tv\u00e5", LocalDate.of(1931, 2, 3 + i),
                new BigDecimal("76543210.5"), 876543210980L + i, "hush-\0".getBytes(), "{\"k\": \"hush-json\"}",
                UUID.fromString("5ec2e7ed-0000-4000-8000-00000000000" + i), OffsetDateTime.parse("1935-06-07T08:09:10+02:00"), true);
            insert.executeUpdate();
            show(insert.getGeneratedKeys());
        }
        PreparedStatement update = connection.prepareStatement("UPDATE people SET born = ?, seen = ?, notes = ?, tax_no = ? WHERE ssn = ? RETURNING *");
        bind(update, java.sql.Date.valueOf("1932-12-31"), Timestamp.valueOf("1936-01-02 03:04:05.678"), null, 7, "900-11-0002");
        update.setNull(3, Types.VARCHAR);
        show(update.executeQuery());

        Savepoint before = connection.setSavepoint();
        try {
            query("INSERT INTO people (name, email) VALUES ('Twin', ?) RETURNING id", "ada0@canary.example");
        } catch (PSQLException e) {
            System.out.println("duplicate " + e.getSQLState() + " " + e.getServerErrorMessage().getConstraint());
            connection.rollback(before);
        }
    }

    static void bulk() throws Exception {
        PreparedStatement insert = connection.prepareStatement("INSERT INTO people (name, email, ssn) VALUES (?, ?, ?)");
        for (int i = 0; i < 1000; i++) {
            bind(insert, "Bulk", "bulk" + i + "@canary.example", "901-00-%04d".formatted(i));
            insert.addBatch();
        }
        System.out.println("batch " + insert.executeBatch().length);
        System.out.println("copy " + connection.unwrap(PGConnection.class).getCopyAPI()
            .copyIn("COPY loans (ssn, amount) FROM STDIN (FORMAT csv)", new StringReader("900-11-0001,10\n901-00-0500,20\n")));
    }

    static void read() throws Exception {
        PreparedStatement lookup = connection.prepareStatement("SELECT email, born, salary FROM people WHERE ssn = ?");
        System.out.println("parameter " + lookup.getParameterMetaData().getParameterTypeName(1));
        ResultSetMetaData columns = lookup.getMetaData();
        for (int i = 1; i <= columns.getColumnCount(); i++) {
            System.out.println(List.of(columns.getColumnName(i), columns.getColumnTypeName(i), columns.getPrecision(i),
                columns.getScale(i), columns.isNullable(i), columns.getTableName(i)));
        }
        // Two portals are suspended in turn, with another statement between their fetches.
        ResultSet left = scan("SELECT ssn FROM people WHERE id <= 7 ORDER BY id");
        ResultSet right = scan("SELECT email FROM people WHERE id <= 7 ORDER BY id DESC");
        while (left.next() && right.next()) {
            System.out.println(right.getString(1));
            bind(lookup, left.getString(1));
            show(lookup.executeQuery());
        }
        query("SELECT id FROM people WHERE ssn = ANY(?) ORDER BY id", connection.createArrayOf("varchar", new String[] {"901-00-0002", "900-11-0003"}));
        query("SELECT id FROM people WHERE (? IS NULL OR ssn = ?) AND tax_no = ?", "900-11-0002", "900-11-0002", 7);
        query("SELECT id FROM people WHERE born = ?", LocalDate.of(1931, 2, 4));
        query("SELECT email, amount FROM people JOIN loans USING (ssn) ORDER BY amount");
        query("DELETE FROM people WHERE email = ? RETURNING ssn", "ada1@canary.example");
    }

    static ResultSet scan(String sql) throws SQLException {
        Statement statement = connection.createStatement();
        statement.setFetchSize(2);
        return statement.executeQuery(sql);
    }

    static void query(String sql, Object... values) throws SQLException {
        PreparedStatement statement = connection.prepareStatement(sql);
        bind(statement, values);
        show(statement.executeQuery());
    }

    static void bind(PreparedStatement statement, Object... values) throws SQLException {
        for (int i = 0; i < values.length; i++) {
            statement.setObject(i + 1, values[i]);
        }
    }

    /** Prints the named columns, or all of them. */
    static void show(ResultSet rows, String... names) throws SQLException {
        while (rows.next()) {
            List<Object> row = new ArrayList<>();
            for (int i = 1; i <= rows.getMetaData().getColumnCount(); i++) {
                if (names.length == 0 || List.of(names).contains(rows.getMetaData().getColumnLabel(i).toUpperCase())) {
                    Object value = rows.getObject(i);
                    row.add(value instanceof byte[] bytes ? HexFormat.of().formatHex(bytes) : value);
                }
            }
            System.out.println(row);
        }
    }
}
