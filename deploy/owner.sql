-- fdb runs as a plain owner, so that the grants which keep history append-only bind it.
\getenv password POSTGRES_PASSWORD
CREATE ROLE fdb LOGIN CREATEROLE PASSWORD :'password';
CREATE DATABASE fdb OWNER fdb;
ALTER ROLE postgres PASSWORD NULL;
